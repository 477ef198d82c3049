package pat

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// ErrWrongType means that a field of an item, or the item itself, is of the wrong JSON type.
var ErrWrongType = errors.New("the API sends another type")

// ListDecoder streams the JSON of a list. It holds one item's text at a time, and refuses an item that is too large.
type ListDecoder struct {
	*json.Decoder
	guard *itemGuard
}

// NewListDecoder reads from r.
func NewListDecoder(r io.Reader) ListDecoder {
	guard := &itemGuard{r: &blankSkipper{r: r}}
	return ListDecoder{json.NewDecoder(guard), guard}
}

// Item decodes the next value, and starts the count of the next item's size.
func (d ListDecoder) Item(item any) error {
	err := d.Decode(item)
	d.EndItem()
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("%q holds a JSON %s where %w", wrong.Field, wrong.Value, ErrWrongType)
	}
	return err
}

// EndItem starts the count of the next item's size.
func (d ListDecoder) EndItem() { d.guard.bytes, d.guard.values = 0, 0 }

// Elements reads the rest of an open array. read must consume one element.
func (d ListDecoder) Elements(read func() error) error {
	for n := 1; d.More(); n++ {
		if err := read(); err != nil {
			return fmt.Errorf("item %d: %w", n, err)
		}
	}
	_, err := d.Token()
	return err
}

// Fields reads the rest of an open object, and returns its nextPageToken. An error reply is an error.
// It opens the array of each field named in lists, for list to read, and gives other the other fields. Names are in lower case.
func (d ListDecoder) Fields(lists []string, list func(name string) error, other func(name string, value json.RawMessage)) (next string, err error) {
	for d.More() {
		key, err := d.Token()
		if err != nil {
			return "", err
		}
		name, _ := key.(string)
		if name = strings.ToLower(name); slices.Contains(lists, name) {
			if open, err := d.Token(); open != json.Delim('[') {
				return "", cmp.Or(err, fmt.Errorf("%q is not an array: %w", name, ErrWrongType))
			}
			if err := list(name); err != nil {
				return "", err
			}
			continue
		}
		var value json.RawMessage
		switch err := d.Decode(&value); {
		case name == "error" || name == "message": // even if its value is cut short
			return "", fmt.Errorf("it is an error reply, not a list: %q", excerpt(strings.Join(strings.Fields(string(value)), " ")))
		case err != nil:
			return "", err
		case name != "nextpagetoken":
			other(name, value)
		case json.Unmarshal(value, &next) != nil:
			next = string(value) // of another type, it still says that there is more
		}
	}
	_, err = d.Token()
	return next, err
}

// Explain words an error of JSON syntax for a person. It returns any other error, or nil, as it is.
func (d ListDecoder) Explain(err error) error {
	if _, syntax := errors.AsType[*json.SyntaxError](err); syntax {
		return fmt.Errorf("it is not valid JSON after byte %d: %w", d.InputOffset(), err)
	} else if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("it ends in the middle of the JSON")
	}
	return err
}
