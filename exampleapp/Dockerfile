# Build from the module's root, where go.mod is.
ARG GO_IMAGE=golang:1.26

FROM ${GO_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
# The tag and the linker's flags only make the image smaller.
RUN CGO_ENABLED=0 go build -trimpath -tags nomsgpack -ldflags='-s -w' -o /app ./exampleapp
# The final image has no shell, so its temp folder is made here. SQLite needs one for a large sort.
RUN mkdir /folders && mkdir -m 1777 /folders/tmp

FROM scratch
COPY --from=build /folders /
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /app /app
USER 65532:65532
ENV PORT=3000
EXPOSE 3000
ENTRYPOINT ["/app"]
CMD ["serve"]
