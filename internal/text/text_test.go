package text_test

import (
	"io"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/want"
	"github.com/patrol-rotator/patrol/internal/text"
)

func TestDecode(t *testing.T) {
	for name, saved := range map[string]string{
		"UTF-8": "[é", "UTF-8 with a mark": "\xef\xbb\xbf[é", "marked twice": "\xef\xbb\xbf\xef\xbb\xbf[é",
		"UTF-16LE": "\xff\xfe[\x00\xe9\x00", "UTF-16BE": "\xfe\xff\x00[\x00\xe9",
		"UTF-16LE, no mark": "[\x00\xe9\x00", "UTF-16BE, no mark": "\x00[\x00\xe9",
		"UTF-32LE": "\xff\xfe\x00\x00[\x00\x00\x00\xe9\x00\x00\x00",
	} {
		got, err := io.ReadAll(text.Decode(strings.NewReader(saved)))
		want.NoError(t, err)
		want.Equal(t, name, string(got), "[é")
	}
}

func TestPrintable(t *testing.T) {
	want.Equal(t, "text", text.Printable("Zoë 支払\x1b[2J\r\n\u202e\u009b\xff"), `Zoë 支払\x1b[2J\r\n\u202e\u009b`+"\ufffd")
}
