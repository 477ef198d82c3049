// Package redact keeps credentials out of logs, errors and reports.
package redact

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"regexp"
	"strings"
)

const mask = "[redacted]"

// String is a credential. It prints as [redacted] under fmt, slog and
// encoding/json, so every real use is a call to Reveal. The zero value is empty.
type String struct {
	// A pointer, because fmt does not call the methods of a value that it
	// reaches through an unexported field. It prints the address instead.
	value *string
}

// New wraps a credential.
func New(value string) String { return String{&value} }

// Reveal returns the credential.
func (s String) Reveal() string {
	if s.value == nil {
		return ""
	}
	return *s.value
}

// IsZero reports whether the credential is empty.
func (s String) IsZero() bool { return s.Reveal() == "" }

// Format prints the mask under every verb.
func (String) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, mask) }

// LogValue logs the mask.
func (String) LogValue() slog.Value { return slog.StringValue(mask) }

// MarshalJSON encodes the mask.
func (String) MarshalJSON() ([]byte, error) { return json.Marshal(mask) }

// UnmarshalJSON reads a JSON string.
func (s *String) UnmarshalJSON(data []byte) error {
	s.value = new(string)
	return json.Unmarshal(data, s.value)
}

// A JWT or a PEM private key, whole or cut short.
var credentialShape = regexp.MustCompile(`eyJ[\w-]{8,}(\.[\w-]*){0,2}|-----BEGIN [A-Z ]*PRIVATE KEY-----[^-]*(-----END [A-Z ]*-----)?`)

// Text removes the known credentials from outside text, along with anything
// shaped like a JWT or a private key.
func Text(text string, known ...String) string {
	for _, s := range known {
		if !s.IsZero() {
			text = strings.ReplaceAll(text, s.Reveal(), mask)
		}
	}
	return credentialShape.ReplaceAllLiteralString(text, mask)
}

// Error is Text for an error. An error that held a credential loses its chain,
// since unwrapping would bring the credential back.
func Error(err error, known ...String) error {
	if err == nil {
		return nil
	}
	if clean := Text(err.Error(), known...); clean != err.Error() {
		return fmt.Errorf("%s", clean)
	}
	return err
}
