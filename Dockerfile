# The same image as `make image`, which takes its settings from the last stage here.
# `--build-arg ROOT=rootfs-bpftrace` gives that of `make image-bpftrace`.
ARG ROOT=rootfs
FROM debian:12 AS build
ARG ROOT
# Go and the unwinder's modules come through this proxy. Unset, it is Go's default one.
ARG GOPROXY
RUN apt-get update && apt-get install -y --no-install-recommends make ca-certificates
WORKDIR /src
COPY . .
RUN make "$ROOT"

FROM scratch
ARG ROOT
COPY --from=build /src/dist/$ROOT /
ENV PATH=/usr/bin
USER 65532:65532
ENTRYPOINT ["node", "/opt/tracegadget/build/plugin.cjs"]
