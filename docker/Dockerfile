# The image of a lab's containers. It needs no registry: `hoplab image` and `hoplab compose` fill
# rootfs/ with the running executable, a few of the host's network tools, and their libraries.
FROM scratch
COPY rootfs/ /
ENV PATH=/usr/local/bin:/usr/bin:/bin
ENTRYPOINT ["/usr/local/bin/hoplab"]
