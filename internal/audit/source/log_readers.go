package source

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
	r        io.Reader
	rowBytes int // read since the last row
}

func (g *rowGuard) Read(p []byte) (int, error) {
	if g.rowBytes > maxRowBytes {
		return 0, errors.New("a row is longer than 1 MiB, so a quote is probably left open: export the log again")
	}
	n, err := g.r.Read(p)
	g.rowBytes += n
	return n, err
}

// macLineReader reads Excel's "Macintosh CSV", whose lines end in a lone CR.
type macLineReader struct{ r io.Reader }

func (m macLineReader) Read(p []byte) (int, error) {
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

// jsonStringReader streams the inside of a JSON string, which encoding/json could only read whole.
type jsonStringReader struct {
	in      *bufio.Reader
	pending []byte
	closed  bool
}

func (j *jsonStringReader) Read(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		if len(j.pending) > 0 {
			p[n], j.pending = j.pending[0], j.pending[1:]
			n++
			continue
		}
		if j.closed {
			return n, io.EOF
		}
		var b byte
		switch b, err = j.in.ReadByte(); {
		case err != nil:
		case b == '"':
			err = j.close()
		case b == '\\':
			err = j.unescape()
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

func (j *jsonStringReader) close() error {
	j.closed = true
	if rest, _ := j.in.Peek(64); len(bytes.TrimSpace(rest)) > 0 {
		return errors.New("more follows the JSON string: convert each reply to CSV (jq -r .) before joining them")
	}
	return nil
}

func (j *jsonStringReader) unescape() error {
	next, _ := j.in.Peek(5)
	if !bytes.HasPrefix(next, []byte("u")) {
		next = next[:min(len(next), 1)]
	}
	var char string
	if json.Unmarshal(slices.Concat([]byte(`"\`), next, []byte(`"`)), &char) != nil {
		return errors.New("its JSON string has a bad escape")
	}
	j.pending = []byte(char)
	_, err := j.in.Discard(len(next))
	return err
}
