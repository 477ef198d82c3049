package source

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/transform"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
)

var errNotUnicode = errors.New("it is in a legacy code page: save it as UTF-8 or UTF-16")

// SavedLists gathers the saved replies of every source that has a saved reader.
// Its limits count all the files together. Its zero value is ready to use.
type SavedLists struct {
	file  struct{ io.Reader } // the one that is being added
	files io.Reader           // reads file, under one limit for them all
	pages savedPages

	tokens   pat.ListBuilder
	roles    savedRoles
	policies map[string]audit.WalletPolicy // by id
	wallets  walletList
}

// Add reads one file. If r has a Name, as an *os.File does, that can say what an empty list is of.
// After an error the lists must not be used.
func (l *SavedLists) Add(r io.Reader) error {
	body, truncated, err := openSaved(r, pat.MaxList)
	if err != nil {
		return err
	}
	if l.files == nil {
		l.files = pat.Limit(&l.file, pat.MaxList)
	}
	l.file.Reader = transform.NewReader(body, encoding.UTF8Validator)
	var path string
	if file, ok := r.(interface{ Name() string }); ok {
		path = file.Name()
	}
	before := l.tokens.Listing
	if err := l.readFile(path, truncated); errors.Is(err, encoding.ErrInvalidUTF8) {
		return errNotUnicode
	} else if err != nil {
		return err
	}
	added := pat.Listing{Tokens: l.tokens.Tokens[len(before.Tokens):], ServiceAccounts: l.tokens.ServiceAccounts[len(before.ServiceAccounts):]}
	if err := checkIntact(added); err != nil {
		return err
	}
	return l.checkHeld()
}

// readFile gives each item to the source that the file's first item is of. The personal tokens' reader refuses a file of no source.
func (l *SavedLists) readFile(path string, truncated bool) error {
	var of *source
	var pageHasItems, emptyPromisesMore bool
	err := walkJSON(l.files, func(decode decodeItem) error {
		if of == nil {
			var first json.RawMessage
			if err := decode(&first); err != nil {
				return err
			}
			of, decode = cmp.Or(sourceOfFile(first, path), &sources[0]), decoderOf(first)
		}
		list, err := of.saved.add(l, decode)
		if pageHasItems = true; err == nil {
			l.pages.addItem(list, truncated)
		}
		return err
	}, func(more bool) {
		switch {
		case pageHasItems:
			l.pages.addPage(l.pages.last, more, truncated)
		case of != nil:
			l.pages.addEmptyPage(of.name, more, truncated)
		}
		pageHasItems, emptyPromisesMore = false, more
	})
	if err == nil && of == nil {
		l.pages.addEmptyPage(cmp.Or(sourceOfFile(nil, path), &source{name: unknownSource}).name, emptyPromisesMore, truncated)
	}
	return err
}

// fileName takes "wallets" from wallets.json or wallets-2.json.gz.
var fileName = regexp.MustCompile(`^([a-z-]+?)([-_]?\d+)?(\.|$)`)

// sourceOfFile tells a file's source by its first item, if it has one, or else by its name. It returns nil if neither tells.
func sourceOfFile(firstItem json.RawMessage, path string) *source {
	var fields map[string]json.RawMessage
	_ = json.Unmarshal(firstItem, &fields) // the source's reader refuses an item that is no object
	for i, s := range sources {
		for field := range fields {
			if s.saved.add != nil && strings.EqualFold(field, s.saved.field) {
				return &sources[i]
			}
		}
	}
	name := fileName.FindStringSubmatch(strings.ToLower(filepath.Base(path)))
	for i, s := range sources {
		if s.saved.add != nil && name != nil && name[1] == s.name {
			return &sources[i]
		}
	}
	return nil
}

// maxHeldBytes bounds the names of the operations that all tokens hold, each counted once for every token.
// A role is written out once and can be named by any number of tokens, so the size of the files does not bound this.
const maxHeldBytes = 128 << 20

func (l *SavedLists) checkHeld() error {
	tokens, sizes := auditTokens(l.tokens.Tokens, l.tokens.ServiceAccounts), map[string]int{}
	size := func(role audit.Role) (n int) {
		for _, name := range role.Operations {
			n += len(name) + 8
		}
		return n
	}
	held := l.roles.heldBytes(tokens)
	for _, token := range tokens {
		for _, role := range token.Roles {
			if held += size(role) + 32; held > maxHeldBytes {
				return errTooMuchHeld
			}
			sizes[role.ID] = max(sizes[role.ID], size(role))
		}
		held += 8 * (len(token.ServiceAccount) + len(token.UserID)) // each finding repeats them
	}
	for _, token := range tokens {
		for _, role := range token.Roles {
			if role.Operations == nil {
				held += sizes[role.ID]
			}
		}
	}
	if held > maxHeldBytes {
		return errTooMuchHeld
	}
	return nil
}

var errTooMuchHeld = fmt.Errorf("with each token's operations written out, %w", pat.TooLarge(maxHeldBytes))

// Inventory returns what the files hold. Its coverage says what they cannot show.
func (l *SavedLists) Inventory() audit.Inventory {
	inv := audit.Inventory{Tokens: auditTokens(l.tokens.Tokens, l.tokens.ServiceAccounts)}
	inv.OrgIDs = organisationsOf(l.tokens.Tokens, l.tokens.ServiceAccounts)
	for _, s := range sources {
		detail, err := "", errNotGiven
		if s.saved.cover != nil {
			detail, err = s.saved.cover(l, &inv)
		}
		if !errors.Is(err, errNotGiven) {
			inv.SetCoverage(coverageOf(s.name, detail, err))
		} else if s.saved.missing != "" {
			inv.SetCoverage(skipped(s.name, "offline: "+s.saved.missing))
		}
	}
	return inv
}

// errNotGiven is what a saved reader's cover returns if no file is of its source.
var errNotGiven = errors.New("no file holds it")

const giveEveryPage = "save every page, and give them to --from in order"

// coverList says how much the files hold of a source, whose items are counted in count and listed by call.
func (l *SavedLists) coverList(source, count, call string) (detail string, err error) {
	switch detail = count + " in saved replies"; {
	case !l.pages.given(source):
		return "", errNotGiven
	case l.pages.cut(source) != nil:
		return "", cutShort{audit.Failed, "a saved reply of " + call + " is marked as truncated, or has a nextPageToken and no page after it, so some are missing: " + giveEveryPage}
	case l.pages.oneItem(source):
		return "", cutShort{audit.Read, detail + ", outside any list, so there may be more: give the whole reply of " + call + " to --from"}
	}
	return detail, nil
}
