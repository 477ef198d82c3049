package source

import (
	"archive/zip"
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// maxZip bounds a zip file, which is held whole because its index comes last.
const maxZip = 32 << 20

// openSaved returns a file's text without compression or HTTP headers, and whether
// they mark it as truncated. The limit holds both before and after expansion.
func openSaved(r io.Reader, limit int64) (body *bufio.Reader, truncated bool, err error) {
	if r, err = decompress(pat.Limit(r, limit)); err != nil {
		return nil, false, err
	}
	body = text.Decode(pat.Limit(r, limit))
	status := "200"
	for head, _ := body.Peek(5); string(head) == "HTTP/"; head, _ = body.Peek(5) {
		for first := true; ; first = false {
			line, err := body.ReadSlice('\n')
			if err != nil {
				return nil, false, fmt.Errorf("no body follows its HTTP headers: save the reply again: %w", err)
			}
			words := strings.Fields(strings.Replace(strings.ToLower(string(line)), ":", " ", 1))
			if len(words) == 0 {
				break
			}
			if first && len(words) > 1 {
				status = words[1]
			}
			truncated = truncated || slices.Equal(words, []string{"x-dfns-result-truncated", "true"})
		}
	}
	if status != "200" && status != "206" {
		return nil, false, fmt.Errorf("it is an error reply, with HTTP status %.8q: fix the request and save the reply again", status)
	}
	return body, truncated || status == "206", nil
}

func decompress(r io.Reader) (io.Reader, error) {
	in := bufio.NewReader(r)
	head, _ := in.Peek(4) // a read error comes back at the next read
	switch string(head) {
	case "PK\x03\x04":
		return unzip(in)
	case "\xfd7zX", "\x28\xb5\x2f\xfd", "7z\xbc\xaf", "Rar!", "\x04\x22\x4d\x18":
		return nil, errors.New("it is compressed with xz, zstd, 7z, rar or lz4: unpack it first, or use gzip, bzip2 or zip")
	}
	switch {
	case bytes.HasPrefix(head, []byte("\x1f\x8b")):
		return gzip.NewReader(in)
	case bytes.HasPrefix(head, []byte("BZh")):
		return bzip2.NewReader(in), nil
	}
	return in, nil
}

func unzip(r io.Reader) (io.Reader, error) {
	whole, err := io.ReadAll(pat.Limit(r, maxZip))
	if err != nil {
		return nil, err
	}
	archive, err := zip.NewReader(bytes.NewReader(whole), int64(len(whole)))
	if err != nil {
		return nil, err
	}
	files := slices.DeleteFunc(archive.File, func(file *zip.File) bool {
		return file.FileInfo().IsDir() || strings.HasPrefix(file.Name, "__MACOSX/")
	})
	if len(files) != 1 {
		return nil, fmt.Errorf("it is a zip of %d files, not one: unpack it, or if it is a workbook save it as CSV", len(files))
	}
	return files[0].Open()
}

const maxPolicyBytes = 1 << 20

// ReadPolicy reads a policy file, in UTF-8, UTF-16 or UTF-32.
func ReadPolicy(r io.Reader) (policy.Policy, error) {
	data, err := io.ReadAll(text.Decode(pat.Limit(r, maxPolicyBytes)))
	if err != nil {
		return policy.Policy{}, err
	}
	if !utf8.Valid(data) {
		return policy.Policy{}, errNotUnicode
	}
	return policy.Parse(data, audit.RuleNames())
}

// checkIntact refuses a saved list that has lost what a verdict rests on.
func checkIntact(list pat.Listing) error {
	for _, token := range list.Tokens {
		if strings.EqualFold(token.Kind, "ServiceAccount") && len(token.Roles) == 0 {
			return fmt.Errorf("token %.60q was lifted out of its service account, which holds its roles: "+
				"the whole service account reply, of GET /auth/service-accounts, is needed", token.ID)
		}
		if token.Roles == nil {
			return fmt.Errorf("token %.60q has no permissionAssignments, which Dfns always sends, so its roles are lost: save the reply again with all of its fields", token.ID)
		}
	}
	known, checked := knownOperations(), map[string]bool{}
	holders := slices.Clone(list.Tokens)
	for _, service := range list.ServiceAccounts {
		holders = append(append(holders, service.Tokens...), pat.Token{ID: service.Account.ID, Roles: service.Account.Roles})
	}
	for _, token := range holders {
		for _, role := range token.Roles {
			for _, name := range role.Operations {
				if !checked[name] && isCutOrJoined(name, known) {
					return fmt.Errorf("%.60q has the operation %.80q, which was cut short, joined to another or respelt: save the reply again as Dfns sent it", token.ID, name)
				}
				checked[name] = true
			}
		}
	}
	return nil
}

var knownOperations = sync.OnceValue(catalog.Keys)

// isCutOrJoined tells a damaged name from one that is only new. The known names are in lower case.
func isCutOrJoined(name string, known []string) bool {
	name = strings.ToLower(strings.TrimSpace(name))
	if strings.HasSuffix(name, "...") || strings.HasSuffix(name, "…") || !strings.Contains(name, ":") {
		return true
	}
	words := strings.FieldsFunc(name, func(r rune) bool { return strings.ContainsRune(" ,;|\n\t", r) })
	if len(words) > 1 {
		return slices.Contains(known, words[0])
	}
	return !slices.Contains(known, name) && slices.ContainsFunc(known, func(whole string) bool { return strings.HasPrefix(whole, name) })
}
