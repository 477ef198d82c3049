package audit

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"slices"
)

// rowGuard stops a quote that is never closed from pulling the whole file into memory.
type rowGuard struct {
	r io.Reader
	n int // bytes since the last row
}

func (g *rowGuard) Read(p []byte) (int, error) {
	if g.n > maxLogRow {
		return 0, errors.New("a row is longer than 1 MiB, so a quote is probably left open: export the log again")
	}
	n, err := g.r.Read(p)
	g.n += n
	return n, err
}

// macLines reads Excel's "Macintosh CSV", whose lines end in a lone CR.
type macLines struct{ r io.Reader }

func (m macLines) Read(p []byte) (int, error) {
	n, err := m.r.Read(p)
	copy(p, bytes.ReplaceAll(p[:n], []byte("\r"), []byte("\n")))
	return n, err
}

// isJSONString tells a log inside a JSON string from a CSV whose first column is quoted.
func isJSONString(head []byte) bool {
	rest, quoted := bytes.CutPrefix(head, []byte(`"`))
	inside, _, _ := bytes.Cut(rest, []byte(`"`))
	return quoted && (bytes.HasPrefix(inside, []byte(`\`)) || bytes.Contains(inside, []byte("Action Path")))
}

// unquoted streams the inside of a JSON string, which encoding/json could only read whole.
type unquoted struct {
	in      *bufio.Reader
	pending []byte
	closed  bool
}

func (u *unquoted) Read(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		if len(u.pending) > 0 {
			p[n], u.pending = u.pending[0], u.pending[1:]
			n++
			continue
		}
		if u.closed {
			return n, io.EOF
		}
		var b byte
		switch b, err = u.in.ReadByte(); {
		case err != nil:
		case b == '"':
			err = u.close()
		case b == '\\':
			err = u.unescape()
		default:
			p[n] = b
			n++
		}
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("it ends in the middle of a JSON string")
	}
	return n, err
}

func (u *unquoted) close() error {
	u.closed = true
	if rest, _ := u.in.Peek(64); len(bytes.TrimSpace(rest)) > 0 {
		return errors.New("more follows the JSON string: convert each reply to CSV (jq -r .) before joining them")
	}
	return nil
}

func (u *unquoted) unescape() error {
	next, _ := u.in.Peek(5)
	if !bytes.HasPrefix(next, []byte("u")) {
		next = next[:min(len(next), 1)]
	}
	var char string
	if json.Unmarshal(slices.Concat([]byte(`"\`), next, []byte(`"`)), &char) != nil {
		return errors.New("its JSON string has a bad escape")
	}
	u.pending = []byte(char)
	_, err := u.in.Discard(len(next))
	return err
}
