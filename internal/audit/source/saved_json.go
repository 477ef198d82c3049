package source

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// maxNesting bounds the arrays and wrappers around an item.
const maxNesting = 8

var errNoReply = errors.New(`it is not a token list, nor a list of roles, assignments, policies or wallets: expected the reply as Dfns sent it, {"items": [...]}, or that array alone`)

// decodeItem fills in a struct from one item. It must be called exactly once.
type decodeItem = func(item any) error

// jsonWalker streams the items of replies as tools leave them: several replies in a row or in an
// array, their arrays or items alone, and any of those in Windows PowerShell's wrapper.
type jsonWalker struct {
	pat.ListDecoder
	item    func(decodeItem) error
	pageEnd func(more bool) // follows the items of a reply or an array, and not an item that stands alone
}

// walkJSON reads r to its end.
func walkJSON(r io.Reader, item func(decodeItem) error, pageEnd func(more bool)) error {
	w := jsonWalker{pat.NewListDecoder(r), item, pageEnd}
	for first := true; ; first = false {
		open, err := w.Token()
		switch {
		case errors.Is(err, io.EOF) && first:
			return errors.New("it is empty")
		case errors.Is(err, io.EOF):
			return nil
		case err == nil:
			_, err = w.value(open, 0)
		}
		if errors.Is(err, pat.ErrWrongType) {
			return fmt.Errorf("%w (PowerShell's ConvertTo-Json needs -Depth 10)", err)
		} else if err != nil {
			return w.Explain(err)
		}
	}
}

// value reads the rest of the value that began with open, and says whether it was an item.
func (w jsonWalker) value(open json.Token, depth int) (isItem bool, err error) {
	_, isString := open.(string)
	switch {
	case depth > maxNesting:
		return false, errNoReply
	case open == json.Delim('['):
		isPage, err := w.array(depth)
		if isPage && err == nil {
			w.pageEnd(false)
		}
		return false, err
	case open == json.Delim('{'):
		return w.object(depth)
	case isString && depth > 0:
		return false, fmt.Errorf("it is a JSON string where %w", pat.ErrWrongType)
	}
	return false, errNoReply
}

// array reads the rest of an array. It is a page unless it holds replies or arrays, which its first element shows.
func (w jsonWalker) array(depth int) (isPage bool, err error) {
	isEmpty := !w.More()
	err = w.Elements(func() error {
		if isPage {
			return w.item(w.Item)
		}
		open, err := w.Token()
		if err == nil {
			isPage, err = w.value(open, depth+1)
		}
		return err
	})
	return isPage || isEmpty, err
}

// object reads the rest of a reply, of PowerShell's wrapper or of an item.
func (w jsonWalker) object(depth int) (isItem bool, err error) {
	isItem, isPage, fields := true, false, []byte("{")
	next, err := w.Fields([]string{"items", "value"}, func(name string) (err error) {
		if isItem, isPage = false, true; name == "items" {
			return w.Elements(func() error { return w.item(w.Item) })
		}
		isPage, err = w.array(depth)
		return err
	}, func(name string, value json.RawMessage) {
		quoted, _ := json.Marshal(name) // a string always encodes
		fields = fmt.Appendf(fields, "%s:%s,", quoted, []byte(value))
	})
	if w.EndItem(); err == nil && isPage {
		w.pageEnd(next != "")
	}
	if err != nil || !isItem {
		return false, err
	}
	return true, w.item(decoderOf(append(bytes.TrimSuffix(fields, []byte(",")), '}')))
}

func decoderOf(item []byte) decodeItem { return pat.NewListDecoder(bytes.NewReader(item)).Item }

var powerShellDate = regexp.MustCompile(`^/Date\((\d{1,14})(?:[+-]\d{4})?\)/$`)

// parseSavedDate also takes /Date(milliseconds)/.
func parseSavedDate(date string) (time.Time, error) {
	match := powerShellDate.FindStringSubmatch(date)
	if match == nil {
		return clock.Parse(date)
	}
	milliseconds, _ := strconv.ParseInt(match[1], 10, 64) // 14 digits fit
	return time.UnixMilli(milliseconds).UTC(), nil
}
