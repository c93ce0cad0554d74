ARG BUILD_IMAGE=golang:1.26
ARG RUNTIME_IMAGE=scratch

# Go cross-compiles, so every architecture is built at the builder's own speed.
# Only BuildKit sets BUILDPLATFORM. Without it, "linux" means this machine's.
FROM --platform=${BUILDPLATFORM:-linux} ${BUILD_IMAGE} AS build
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
