version: 1
codec: libx264
arguments: -preset ultrafast -threads 1
pix_fmts: [yuv420p10le, yuv420p]
knobs:
  quality: {arguments: "-qp {value}", finest: 10, coarsest: 60, start: 34, halving: 6}
  bitrate: {arguments: "-b:v {value}"}
mastering_display: -x264-params mastering-display=G({GX},{GY})B({BX},{BY})R({RX},{RY})WP({WX},{WY})L({PEAK},{BLACK})
content_light: -x264-params cll={max_cll},{max_fall}
chroma_offset: -x264-params chroma-qp-offset={value}
per_shot: -x264-params stitchable=1
