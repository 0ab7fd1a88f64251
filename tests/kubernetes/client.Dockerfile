# The pod that tests act from. `run` fills the context with this machine's redis-cli and shell, and the workload.
FROM scratch
COPY . /
ENV PATH=/bin
USER 65532:65532
CMD ["/bin/sleep", "infinity"]
