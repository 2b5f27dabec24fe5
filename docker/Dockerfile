# The pmlock command and an example worker. Build from the top of the repository:
#
#   docker build -f docker/Dockerfile -t pmlock .
#
# Both bases must be of one Debian release, and the first must have Go and a C compiler.
ARG BUILD_IMAGE=golang:1.26-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
RUN apt-get update \
    && apt-get install -y --no-install-recommends libpmem-dev \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=1 go build -trimpath -o /out/pmlock ./cmd/pmlock

FROM ${RUNTIME_IMAGE}
RUN apt-get update \
    && apt-get install -y --no-install-recommends libpmem1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-log-init pmlock \
    && install -d -o pmlock -g pmlock /pool
COPY --from=build /out/pmlock /usr/local/bin/
COPY docker/worker docker/transfer /usr/local/bin/
USER 10001
WORKDIR /pool
CMD ["pmlock", "demo"]
