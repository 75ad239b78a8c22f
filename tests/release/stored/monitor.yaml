version: 1
listen: ${RELEASE_TEST_LISTEN:-127.0.0.1:9847}
window: 2
max_delay: 5
timeout: 5
threads: 1
severity: {frames_dropped: error}

streams:
  - name: pair
    url: dist.mkv
    reference: ref.mkv
    metrics: [fast, pq_psnr_cl, wpsnr, intent_category, ssim@pu21, fsim@i]
    require: [delta_e_itp.mean<=20]
  - name: alone
    url: black.mkv
    window: 1
  - name: silent
    url: tcp://127.0.0.1:${REFUSING_PORT}
    timeout: 1
