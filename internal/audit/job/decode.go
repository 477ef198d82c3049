package job

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/patrol-rotator/patrol/internal/audit"
)

// errDamaged means that a stored report arrived whole and makes no sense, so reading it again will not help.
var errDamaged = errors.New("is damaged")

// read returns a stored report without its fixes, and with only what the next audit needs of each token.
// It returns ErrNoReport if it is not there.
func (b reportBucket) read(ctx context.Context, key string) (audit.Report, error) {
	out, err := b.get(ctx, key)
	if errors.Is(err, ErrNoReport) {
		return audit.Report{}, err
	} else if err != nil {
		return audit.Report{}, fmt.Errorf("read s3://%s/%s: %w", b.name, key, err)
	}
	defer out.Body.Close()
	body := &download{Reader: out.Body}
	r, err := decodeReport(body)
	switch {
	case err != nil && body.err != nil:
		return audit.Report{}, fmt.Errorf("read s3://%s/%s: %w", b.name, key, body.err)
	case err != nil:
		return audit.Report{}, fmt.Errorf("s3://%s/%s %w: %w", b.name, key, errDamaged, err)
	case r.Version != audit.ReportVersion:
		return audit.Report{}, fmt.Errorf("s3://%s/%s %w, or of a later release: it has version %d", b.name, key, errDamaged, r.Version)
	}
	return r, nil
}

// download remembers why it broke off, since to a decoder that looks the same as a file that is cut short.
type download struct {
	io.Reader
	err error
}

func (d *download) Read(p []byte) (int, error) {
	n, err := d.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		d.err = err
	}
	return n, err
}

// decodeReport takes the long lists an item at a time, and keeps each text once: all at once would be half of the function's memory.
func decodeReport(body io.Reader) (r audit.Report, err error) {
	dec, texts, short := json.NewDecoder(body), map[string]string{}, map[string]json.RawMessage{}
	var raw json.RawMessage
	skip := func() error { return dec.Decode(&raw) }
	share := func(fields ...*string) {
		for _, text := range fields {
			if texts[*text] == "" {
				texts[*text] = *text
			}
			*text = texts[*text]
		}
	}
	findings := map[json.Token]*[]audit.Finding{"findings": &r.Findings, "unchecked": &r.Unchecked, "resolved": &r.Resolved}
	finding := func(list *[]audit.Finding) error {
		var f audit.Finding
		err := dec.Decode(&f)
		share(&f.Rule, &f.TokenID, &f.TokenName, &f.Message, &f.Fix)
		*list = append(*list, f)
		return err
	}
	token := func() error {
		var t struct {
			TokenID, Name, UserID, Source string
			Active                        bool
		}
		err := dec.Decode(&t)
		share(&t.TokenID, &t.Name, &t.UserID, &t.Source)
		r.Tokens = append(r.Tokens, audit.TokenRow{ID: t.TokenID, Name: t.Name, UserID: t.UserID, Source: t.Source, Active: t.Active})
		return err
	}
	err = eachIn(dec, '{', func() error {
		switch field, err := dec.Token(); {
		case err != nil:
			return err
		case field == "fixes" || field == "allowed":
			return eachIn(dec, '[', skip)
		case field == "tokens":
			return eachIn(dec, '[', token)
		case findings[field] != nil:
			return eachIn(dec, '[', func() error { return finding(findings[field]) })
		default:
			err = skip()
			short[fmt.Sprint(field)] = slices.Clone(raw)
			return err
		}
	})
	if err == nil {
		raw, err = json.Marshal(short)
	}
	if err == nil {
		err = json.Unmarshal(raw, &r)
	}
	return r, err
}

// eachIn calls next for each member of the object or array that comes next. Null has none.
func eachIn(dec *json.Decoder, opening json.Delim, next func() error) error {
	if token, err := dec.Token(); token == nil {
		return err
	} else if token != opening {
		return fmt.Errorf("it is not a report: there is no %s at byte %d", opening, dec.InputOffset())
	}
	for dec.More() {
		if err := next(); err != nil {
			return err
		}
	}
	_, err := dec.Token()
	return err
}
