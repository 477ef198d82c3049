package pat

import (
	"io"
	"regexp"
	"strconv"
	"time"
)

// SavedReader reads lists from files. Its limits count all the files together. Its zero value is ready to use.
type SavedReader struct {
	size  listSize
	bytes int64
}

// Read is ReadListing that also takes items on their own, and PowerShell's wrapper and dates.
func (s *SavedReader) Read(r io.Reader) (Listing, error) {
	in := &limited{r: r, read: s.bytes, limit: MaxList}
	list, err := readListing(in, true, &s.size)
	s.bytes = in.read
	return list, err
}

var powerShellDate = regexp.MustCompile(`^/Date\((\d{1,14})(?:[+-]\d{4})?\)/$`)

// fromPowerShellDate rewrites /Date(milliseconds)/ as RFC 3339, and leaves anything else.
func fromPowerShellDate(date string) string {
	match := powerShellDate.FindStringSubmatch(date)
	if match == nil {
		return date
	}
	milliseconds, _ := strconv.ParseInt(match[1], 10, 64) // 14 digits fit
	return time.UnixMilli(milliseconds).UTC().Format(time.RFC3339Nano)
}
