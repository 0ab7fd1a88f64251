# Two images, each one static program: `--target node` and `--target operator`.
# To use programs that are already built, add `--build-context binaries=FOLDER`.
# To trust this machine's certificate authorities instead of Debian's, add `--build-context roots=/etc/ssl/certs`.

FROM docker.io/library/rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN make binaries

FROM scratch AS binaries
COPY --from=build /source/target/binaries/ /

FROM scratch AS roots
COPY --from=docker.io/library/rust:1.95-bookworm /etc/ssl/certs/ca-certificates.crt /

FROM scratch AS node
COPY --from=binaries /slotwise-node /usr/local/bin/slotwise-node
USER 65532:65532
WORKDIR /data
EXPOSE 6379 16379
ENTRYPOINT ["/usr/local/bin/slotwise-node"]

FROM scratch AS operator
COPY --from=binaries /slotwise /usr/local/bin/slotwise
# For HTTPS to the storage of backups.
COPY --from=roots /ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/slotwise"]
CMD ["operator"]
