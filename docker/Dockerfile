# From the project's root:  docker build -f docker/Dockerfile -t hdrqc .
ARG BASE=python:3.11-slim-bookworm

# Numba keys its cache on the processor, so name one that every machine can stand in for.
# The features must be given too, or Numba and hdrqc take those of the machine that builds.
FROM ${BASE} AS base-amd64
ENV NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=+avx2,+fma

FROM ${BASE} AS base-arm64
ENV NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES=+neon

# This is one of the two stages above, which have no tag.
# hadolint ignore=DL3006
FROM base-${TARGETARCH}
ENV PATH=/opt/hdrqc/bin:$PATH NUMBA_CACHE_DIR=/opt/hdrqc/kernels

# The ffmpeg extra is for SRT.
RUN --mount=type=bind,target=/src \
    python -m venv /opt/hdrqc && \
    /opt/hdrqc/bin/pip install --no-cache-dir '/src[ffmpeg]'
RUN hdrqc warm-up

# A number, since Kubernetes cannot tell that a name is not root.
USER 10001:10001
EXPOSE 9847
ENTRYPOINT ["hdrqc"]
CMD ["monitor", "--config", "/etc/hdrqc/monitor.yaml", "--listen", "0.0.0.0:9847"]
