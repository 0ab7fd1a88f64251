# The pod that tests act from. `run` fills the context with redis-cli, this machine's shell, and the workload.
FROM scratch
COPY . /
ENV PATH=/bin LD_LIBRARY_PATH=/lib
USER 65532:65532
CMD ["/bin/sleep", "infinity"]
