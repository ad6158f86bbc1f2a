# docker build --target operator|gateway|simulator .
# Each image holds its programs and the libraries that they load, and nothing else.
ARG BUILDER=rust:1.95-slim-bookworm

FROM $BUILDER AS build
RUN apt-get update && apt-get install -y --no-install-recommends clang iproute2 iputils-ping libbpf-dev nftables
WORKDIR /src
COPY . .
RUN cargo build --locked --release -p baton-operator -p baton-s11 -p baton-gateway -p baton-simulator \
    && for image in operator gateway simulator; do \
        e2e/rootfs.sh "/images/$image" "target/release/baton-$image" || exit; \
    done

FROM scratch AS simulator
COPY --from=build /images/simulator /
ENTRYPOINT ["/usr/bin/baton-simulator"]

FROM scratch AS gateway
COPY --from=build /images/gateway /
ENTRYPOINT ["/usr/bin/baton-gateway"]

FROM scratch AS operator
COPY --from=build /images/operator /
USER 65532:65532
ENTRYPOINT ["/usr/bin/baton-operator"]
