package dfnscreds

import (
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
	body, err := io.ReadAll(pat.Limit(req.Body, MaxBody))
	if err != nil {
		return nil, fmt.Errorf("read the request body: %w", err)
	}
	return body, nil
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
	var found [][]byte
	for {
		part, err := form.NextRawPart()
		if err == nil && part.FormName() == "data" {
			var data []byte
			data, err = io.ReadAll(part)
			found = append(found, data)
		}
		switch {
		case err == nil:
		case err != io.EOF: //nolint:errorlint // a wrapped EOF is a form cut short
			return nil, errors.New("this upload is malformed") // multipart's own error may quote the body
		case len(found) != 1:
			return nil, fmt.Errorf("this upload has %d", len(found))
		default:
			return found[0], nil
		}
	}
}

// setBody gives req its body in such a way that net/http resends a write only
// if the server is known not to have seen it.
func setBody(req *http.Request, body []byte) {
	req.GetBody, req.Body, req.ContentLength = nil, nil, int64(len(body))
	if len(body) > 0 {
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		req.Body, _ = req.GetBody()
	}
	// With one of these headers it would resend any request whose body it can get again.
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		values, present := req.Header[name]
		if !present {
			continue
		}
		if req.GetBody = nil; len(body) == 0 { // no body needs no GetBody, but only this spelling is looked for
			delete(req.Header, name)
			req.Header[strings.ToLower(name)] = values
		}
	}
}
