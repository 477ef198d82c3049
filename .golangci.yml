version: "2"
run:
  build-tags: [interop, bench]
linters:
  default: standard
  enable: [bodyclose, errorlint, gocritic, gosec, misspell, nilerr, nolintlint, revive, unconvert, unparam]
  settings:
    errcheck:
      # Closing what was only read, and printing for a person, have no error worth handling.
      exclude-functions: [(io.Closer).Close, (io.ReadCloser).Close, (*os.File).Close, (net.Listener).Close, fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt, goimports]
