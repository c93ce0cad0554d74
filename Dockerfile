ARG BUILD_IMAGE=golang:1.26
ARG RUNTIME_IMAGE=scratch
# For Docker's classic builder, which sets no BUILDPLATFORM and refuses an empty one.
# It is an ARG because older buildah refuses a bare "linux", but reads no ARG here.
ARG OWN_PLATFORM=linux

# Go cross-compiles, so every architecture is built at the builder's own speed.
FROM --platform=${BUILDPLATFORM:-$OWN_PLATFORM} ${BUILD_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS
ARG TARGETARCH
ARG VERSION=dev
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w -X main.stampedVersion=$VERSION" -o /receiver ./cmd/receiver

FROM ${RUNTIME_IMAGE}
ARG VERSION=dev
LABEL org.opencontainers.image.title="allscale-receiver" \
      org.opencontainers.image.version="$VERSION" \
      org.opencontainers.image.licenses="MIT"
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /receiver /usr/local/bin/receiver
USER 65532:65532
# Reachable for Prometheus. On this address the console stays shut without ADMIN_TOKEN.
ENV ADMIN_ADDR=:8081
EXPOSE 8080 8081
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["/usr/local/bin/receiver", "healthcheck"]
ENTRYPOINT ["/usr/local/bin/receiver"]
CMD ["serve"]
