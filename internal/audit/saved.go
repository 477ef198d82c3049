package audit

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"golang.org/x/text/encoding"
	"golang.org/x/text/transform"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

var errNotUnicode = errors.New("it is in a legacy code page: save it as UTF-8 or UTF-16")

// AddSaved adds the tokens in a saved reply of /auth/pats or /auth/service-accounts.
func (inv *Inventory) AddSaved(r io.Reader) error {
	list, err := pat.ReadListing(transform.NewReader(text.Decode(pat.Limit(r, pat.MaxList)), encoding.UTF8Validator))
	if errors.Is(err, encoding.ErrInvalidUTF8) {
		return errNotUnicode
	} else if err != nil {
		return err
	}
	inv.Tokens = append(inv.Tokens, list.Tokens...)
	inv.ServiceAccounts = append(inv.ServiceAccounts, list.ServiceAccounts...)
	if len(inv.Tokens)+len(inv.ServiceAccounts) > pat.MaxTokens {
		return fmt.Errorf("with the files before it, %w of %d tokens", pat.ErrTooLarge, pat.MaxTokens)
	}

	offline := func(source, detail string) Coverage { return Coverage{source, Skipped, "offline: " + detail} }
	inv.Coverage = []Coverage{
		{SourcePATs, Read, text.Count(len(inv.Tokens), "token") + " in saved replies"},
		offline(SourceServiceAccounts, "add a saved reply of GET /auth/service-accounts to --from"),
		offline(SourceRoles, "only the operations in the files are known"),
		offline(SourceSecrets, withoutSecrets),
		offline(SourceActionLog, "pass --logs to look for unused writes"),
		offline(SourceUsers, "other users may have personal tokens that are not in these files"),
	}
	if inv.ServiceAccounts != nil {
		inv.cover(Coverage{SourceServiceAccounts, Read, text.Count(len(inv.ServiceAccounts), "account") + " in saved replies"})
		if inv.Tokens == nil {
			inv.cover(offline(SourcePATs, "add a saved reply of GET /auth/pats to --from"))
		}
	}
	return nil
}

// cover replaces what the coverage says of a source.
func (inv *Inventory) cover(c Coverage) {
	inv.Coverage[slices.IndexFunc(inv.Coverage, func(old Coverage) bool { return old.Source == c.Source })] = c
}
