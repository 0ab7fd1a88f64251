# A tag such as v0.1.0 publishes both images and the chart to the repository owner's container registry.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/test.yaml

  check:
    runs-on: ubuntu-24.04
    outputs:
      version: ${{ steps.names.outputs.version }}
      registry: ${{ steps.names.outputs.registry }}
    steps:
      - uses: actions/checkout@v4
      - name: The tag, the crates and the chart have one version
        id: names
        run: |
          version=${GITHUB_REF_NAME#v}
          grep -Fx "version = \"$version\"" Cargo.toml
          grep -Fx "version: $version" charts/slotwise-operator/Chart.yaml
          grep -Fx "appVersion: $version" charts/slotwise-operator/Chart.yaml
          echo "version=$version" >>"$GITHUB_OUTPUT"
          echo "registry=ghcr.io/${GITHUB_REPOSITORY_OWNER,,}" >>"$GITHUB_OUTPUT"
      - run: tests/packages/licences.py

  # Each architecture builds on its own kind of machine. .cargo/config.toml sets jemalloc's page size for arm64.
  images:
    needs: [test, check]
    strategy:
      matrix:
        include:
          - {architecture: amd64, runner: ubuntu-24.04}
          - {architecture: arm64, runner: ubuntu-24.04-arm}
    runs-on: ${{ matrix.runner }}
    permissions:
      contents: read
      packages: write
    env:
      REGISTRY: ${{ needs.check.outputs.registry }}
      VERSION: ${{ needs.check.outputs.version }}
      ARCHITECTURE: ${{ matrix.architecture }}
      TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v4
      - name: Build both, and see that they start
        run: |
          for target in node operator; do
            image=$REGISTRY/slotwise-$target:$VERSION-$ARCHITECTURE
            docker build --target "$target" --tag "$image" \
              --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" \
              --label "org.opencontainers.image.revision=$GITHUB_SHA" \
              --label "org.opencontainers.image.version=$VERSION" \
              --label org.opencontainers.image.licenses=Apache-2.0 .
            docker run --rm "$image" --version | grep -F "$VERSION"
          done
      - name: Push
        run: |
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$TOKEN"
          for target in node operator; do
            docker push "$REGISTRY/slotwise-$target:$VERSION-$ARCHITECTURE"
          done

  publish:
    needs: [check, images]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
      packages: write
    env:
      REGISTRY: ${{ needs.check.outputs.registry }}
      VERSION: ${{ needs.check.outputs.version }}
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v4
      - name: Give each image one tag for both architectures
        run: |
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          for target in node operator; do
            image=$REGISTRY/slotwise-$target:$VERSION
            docker buildx imagetools create --tag "$image" "$image-amd64" "$image-arm64"
          done
      - name: Package the chart and the manifests, naming those images
        run: |
          sed -Ei "s#repository: (slotwise-(node|operator))\$#repository: $REGISTRY/\1#" charts/slotwise-operator/values.yaml
          sed -Ei "s#slotwise-(node|operator):$VERSION#$REGISTRY/&#" deploy/operator.yaml
          helm package charts/slotwise-operator
      - name: Publish them
        run: |
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          helm push "slotwise-operator-$VERSION.tgz" "oci://$REGISTRY/charts"
          gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes \
            "slotwise-operator-$VERSION.tgz" deploy/crds.yaml deploy/operator.yaml
