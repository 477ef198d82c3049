package dfnscreds

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/patrol-rotator/patrol/internal/pat"
)

func readBody(req *http.Request) ([]byte, error) {
	if req.Body == nil {
		return nil, nil
	}
	defer req.Body.Close()
	body, err := readAll(req.Body, req.ContentLength, MaxBody)
	if err != nil {
		return nil, fmt.Errorf("read the request body: %w", err)
	}
	return body, nil
}

// readAll is io.ReadAll with a limit. Given the length, it allocates once.
func readAll(r io.Reader, length, limit int64) ([]byte, error) {
	if length > limit {
		return nil, pat.TooLarge(limit)
	} else if length <= 0 {
		return io.ReadAll(pat.Limit(r, limit))
	}
	whole := bytes.NewBuffer(make([]byte, 0, length+bytes.MinRead))
	_, err := whole.ReadFrom(pat.Limit(r, limit))
	return whole.Bytes(), err
}

// peekBody returns the start of a reply's body, and leaves all of it to be read.
func peekBody(resp *http.Response) []byte {
	if resp.Body == nil {
		return nil
	}
	start := bufio.NewReader(resp.Body)
	peeked, _ := start.Peek(start.Size()) // a failure is met again by whoever reads on
	resp.Body = struct {
		io.Reader
		io.Closer
	}{start, resp.Body}
	return peeked
}

// signedPart returns what Dfns wants signed: the body, or the data part of a file upload.
func signedPart(contentType string, body []byte, allowUpload bool) ([]byte, error) {
	if kind, params, _ := mime.ParseMediaType(contentType); strings.HasPrefix(kind, "multipart/") {
		if !allowUpload {
			return nil, fmt.Errorf("%w: for a file upload, use the WithSDK option", ErrBadBody)
		}
		var err error
		if body, err = dataPart(multipart.NewReader(bytes.NewReader(body), params["boundary"])); err != nil {
			return nil, fmt.Errorf("%w, or a file upload with its JSON in one part named data: %w", ErrBadBody, err)
		}
	}
	if !utf8.Valid(body) {
		return nil, fmt.Errorf("%w, and this one is not UTF-8", ErrBadBody)
	}
	return body, nil
}

func dataPart(form *multipart.Reader) ([]byte, error) {
	var data []byte
	var found int
	for {
		part, err := form.NextRawPart()
		if err == nil && part.FormName() == "data" {
			data, err = io.ReadAll(part)
			found++
		}
		switch {
		case err == nil:
		case err != io.EOF: //nolint:errorlint // a wrapped EOF is a form cut short
			return nil, errors.New("this upload is malformed") // multipart's own error may quote the body
		case found != 1:
			return nil, fmt.Errorf("this upload has %d", found)
		default:
			return data, nil
		}
	}
}
