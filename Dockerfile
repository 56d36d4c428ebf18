# The same image as `make image`, which takes its settings from the last stage here.
FROM debian:12 AS build
RUN apt-get update && apt-get install -y --no-install-recommends make ca-certificates
WORKDIR /src
COPY . .
RUN make rootfs

FROM scratch
COPY --from=build /src/dist/rootfs /
ENV PATH=/usr/bin
USER 65532:65532
ENTRYPOINT ["node", "/opt/tracegadget/build/plugin.js"]
