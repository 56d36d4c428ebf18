name: Release
on:
  push:
    tags: ["v*"]
permissions:
  contents: read
env:
  RELEASE_URL: ${{ github.server_url }}/${{ github.repository }}/releases/download/${{ github.ref_name }}
  # The repository variable IMAGE names where the image goes. Without it, the archives are only attached.
  IMAGE: ${{ vars.IMAGE }}

jobs:
  build:
    strategy:
      matrix:
        include:
          - {arch: amd64, runner: ubuntu-24.04}
          - {arch: arm64, runner: ubuntu-24.04-arm}
    runs-on: ${{ matrix.runner }}
    container: debian:12
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends make git curl ca-certificates
      - uses: actions/checkout@v4
      - uses: azure/setup-helm@v4
      - name: Check that the tag is the version
        run: |
          grep "\"version\": \"${GITHUB_REF_NAME#v}\"" package.json
      - run: make lint dist image-bpftrace
      - run: for name in image image-bpftrace; do mv "dist/$name.tar" "dist/$name-${{ matrix.arch }}.tar"; done
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.arch }}
          path: dist/*.*

  publish:
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with: {path: dist, merge-multiple: true}
      - name: Push one image for both architectures
        if: env.IMAGE != ''
        env:
          CREDENTIALS: ${{ secrets.REGISTRY_CREDENTIALS }}
        run: |
          for variant in "" -bpftrace; do
            tag=$IMAGE:${GITHUB_REF_NAME#v}$variant
            podman manifest create "$tag"
            for arch in amd64 arm64; do podman manifest add "$tag" "docker-archive:dist/image$variant-$arch.tar"; done
            podman manifest push --all --creds "$CREDENTIALS" "$tag" "docker://$tag"
          done
      - run: scripts/krew-manifest "${GITHUB_REF_NAME#v}" dist >dist/krew.yaml
      - run: cd dist && sha256sum -- * >../SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --generate-notes dist/* SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
