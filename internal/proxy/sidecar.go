package proxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed/consumerenv"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/text"
)

// BearerVariable is where an operator can supply a sidecar's stand-in bearer.
const BearerVariable = "PATROL_PROXY_TOKEN"

// Sidecar is a proxy that runs on its own, beside a service.
type Sidecar struct {
	Secret  string // its name, as it was typed
	Address netip.AddrPort
	Allow   Allowed
	// The stand-in bearer comes from the first of these that is not empty. The files share the stand-ins with the service.
	Supplied, TokenFile, EnvFile string
}

// Run serves until ctx ends, and returns the exit status. It takes over the process's signals and standard input.
func (s Sidecar) Run(ctx context.Context, load LoadEnv) (status int, err error) {
	bearer, err := s.bearer()
	if err != nil {
		return 0, err
	}
	server, standIns, err := open(ctx, load, s.Secret, Config{Address: s.Address, Allow: s.Allow, Bearer: bearer})
	if err != nil {
		return 0, err
	}
	defer server.Close()
	if err := s.write(standIns); err != nil {
		return 0, err
	}
	if null, err := os.Open(os.DevNull); err == nil {
		os.Stdin = null // or an AWS credential_process could wait there for an answer
	}
	if isReal(bearer) {
		server.log.Warn("the stand-in is a real Dfns token, with which the service could be going round the proxy: replace it with one from `openssl rand -hex 32`")
	}
	server.log.Info("listening", "url", server.URL(), "secret", s.Secret)
	return serve(ctx, server), nil
}

var bearerLine = regexp.MustCompile(`(?m)^DFNS_AUTH_TOKEN=(\S+)`)

// bearer returns the stand-in that the operator supplied, or that an earlier run
// wrote: a service outlives a restart of its sidecar. It is zero if one must be made.
func (s Sidecar) bearer() (redact.String, error) {
	source, supplied := BearerVariable, s.Supplied
	var err error
	switch {
	case supplied != "":
	case s.TokenFile != "":
		source = s.TokenFile
		supplied, err = readText(s.TokenFile)
	default:
		source = s.EnvFile
		supplied, err = earlierBearer(s.EnvFile)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return redact.String{}, nil
	} else if err != nil {
		return redact.String{}, err
	}
	bearer, err := ParseBearer(strings.TrimSpace(supplied))
	if err != nil {
		return bearer, fmt.Errorf("%s: %w", source, err)
	}
	return bearer, nil
}

// earlierBearer returns the bearer in an env file. It refuses a file that the proxy did not write.
func earlierBearer(path string) (string, error) {
	content, err := readText(path)
	if err != nil {
		return "", err
	}
	if strings.TrimSpace(content) == "" {
		return "", fs.ErrNotExist
	}
	line := bearerLine.FindStringSubmatch(content)
	if line == nil || !strings.Contains(content, "DFNS_CRED_ID="+CredID) {
		return "", fmt.Errorf("%s holds something other than a proxy's stand-ins, and would be overwritten: give --env-file a path of its own", path)
	}
	return line[1], nil
}

func readText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	content, err := io.ReadAll(pat.Limit(text.Decode(file), 1<<20))
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return string(content), nil
}

// write creates the token file if there is none, and replaces the env file.
func (s Sidecar) write(standIns dfnscreds.Secret) error {
	if _, err := os.Stat(s.TokenFile); s.TokenFile != "" && errors.Is(err, fs.ErrNotExist) {
		if err := writePrivate(s.TokenFile, standIns.AuthToken.Reveal()+"\n"); err != nil {
			return err
		}
	}
	if s.EnvFile == "" {
		return nil
	}
	if _, err := earlierBearer(s.EnvFile); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	content, err := consumerenv.VariablesOf(standIns).Dotenv()
	if err != nil {
		return err
	}
	return writePrivate(s.EnvFile, content)
}

// writePrivate puts a file with mode 0600 in place whole, so that a service that waits for it never reads a part.
func writePrivate(path, content string) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".patrol-*")
	if err == nil {
		defer func() { _ = os.Remove(file.Name()) }() // it is gone already if all went well
		_, err = file.WriteString(content)
		if err = errors.Join(err, file.Close()); err == nil {
			err = os.Rename(file.Name(), path)
		}
	}
	if err != nil {
		return fmt.Errorf("write %s, whose directory must exist and be writable: %w", path, err)
	}
	return nil
}
