package pat

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
)

// MaxTokens is the most tokens and accounts that one list may hold.
const MaxTokens = 100_000

// Account is a user or a service account.
type Account struct {
	ID             string   `json:"userId"`
	Username       string   `json:"username"`
	Active         bool     `json:"isActive"`
	ServiceAccount bool     `json:"isServiceAccount"`
	Operations     []string `json:"permissions"`
	Roles          []Role   `json:"permissionAssignments"`
}

// UnmarshalJSON takes an account for active unless Dfns says that it is not.
func (a *Account) UnmarshalJSON(data []byte) error {
	type fields Account
	a.Active = true
	return json.Unmarshal(data, (*fields)(a))
}

// ServiceAccount is a service account with its tokens.
type ServiceAccount struct {
	Account Account
	Tokens  []Token
}

// Listing is a list of personal tokens or of service accounts.
type Listing struct {
	Tokens          []Token
	ServiceAccounts []ServiceAccount
}

// list reads every page. Dfns sends these lists in one today, and does not promise to.
func (s *Session) list(ctx context.Context, path string) (Listing, error) {
	var all Listing
	var size listSize
	err := s.pages(ctx, path, url.Values{}, func(body io.Reader) (string, error) {
		page := ListBuilder{listSize: size}
		next, err := page.readReply(body)
		if err != nil {
			return "", err
		}
		size = page.listSize
		all.Tokens, all.ServiceAccounts = append(all.Tokens, page.Tokens...), append(all.ServiceAccounts, page.ServiceAccounts...)
		return next, nil
	})
	if err != nil {
		return Listing{}, err
	}
	return all, nil
}

// ErrNotTokens means that a reply, or an item of it, is of another kind.
var ErrNotTokens = errors.New(`it is not a token list: expected the reply of GET /auth/pats or GET /auth/service-accounts, {"items": [...]}, or that array alone`)

// ReadListing reads the reply of /auth/pats or /auth/service-accounts, or its
// bare array. Any other shape is an error and never an empty list, and one page of several is ErrPartial.
func ReadListing(r io.Reader) (Listing, error) {
	var l ListBuilder
	if next, err := l.readReply(r); err != nil {
		return Listing{}, err
	} else if next != "" {
		return Listing{}, fmt.Errorf("%w: more pages follow", ErrPartial)
	}
	return l.Listing, nil
}

// ListBuilder gathers tokens and service accounts into its Listing, within limits that count them all.
type ListBuilder struct {
	Listing
	listSize
	operations map[string][]string // by role id, so that tokens share one copy
}

// readReply reads an input that holds one list and nothing else, and returns its nextPageToken.
func (l *ListBuilder) readReply(r io.Reader) (next string, err error) {
	dec, isList := NewListDecoder(r), false
	items := func() error {
		isList = true
		return dec.Elements(func() error { return l.Add(dec.Item, clock.Parse) })
	}
	switch open, tokenErr := dec.Token(); {
	case errors.Is(tokenErr, io.EOF):
		return "", errors.New("it is empty")
	case open == json.Delim('['):
		err = items()
	case open == json.Delim('{'):
		next, err = dec.Fields([]string{"items"}, func(string) error { return items() }, func(string, json.RawMessage) {})
	default:
		err = tokenErr
	}
	if err != nil || !isList {
		return "", cmp.Or(dec.Explain(err), ErrNotTokens)
	}
	if _, err := dec.Token(); !errors.Is(err, io.EOF) {
		return "", cmp.Or(dec.Explain(err), ErrNotTokens)
	}
	return next, nil
}

// listedToken tells a missing isActive from false, which would hide the token from every rule.
type listedToken struct {
	Token
	Active  *bool  `json:"isActive"`
	Created string `json:"dateCreated"`
}

// Add keeps the token or service account that decode gives. parseTime reads each dateCreated.
func (l *ListBuilder) Add(decode func(item any) error, parseTime func(string) (time.Time, error)) error {
	var item struct {
		listedToken
		Account *Account      `json:"userInfo"`
		Tokens  []listedToken `json:"accessTokens"`
	}
	item.Account = &Account{Active: true}
	if err := decode(&item); err != nil {
		return err
	}
	l.count += 1 + len(item.Tokens)
	if item.Tokens == nil || item.Account == nil {
		token, err := l.token(item.listedToken, parseTime)
		l.Tokens = append(l.Tokens, token)
		return cmp.Or(err, l.check())
	}
	l.parts += len(item.Account.Operations)
	l.share(item.Account.Roles)
	account := ServiceAccount{Account: *item.Account}
	for _, listed := range item.Tokens {
		token, err := l.token(listed, parseTime)
		if err != nil {
			return err
		}
		if len(token.Roles) == 0 {
			l.parts += len(item.Account.Roles) // it is judged by those
		}
		account.Tokens = append(account.Tokens, token)
	}
	l.ServiceAccounts = append(l.ServiceAccounts, account)
	return l.check()
}

func (l *ListBuilder) token(listed listedToken, parseTime func(string) (time.Time, error)) (Token, error) {
	token := listed.Token
	if token.ID == "" {
		return token, ErrNotTokens
	}
	if listed.Active == nil {
		return token, fmt.Errorf("token %q has no isActive", token.ID)
	}
	token.Active = *listed.Active
	var err error
	if token.Created, err = parseTime(listed.Created); err != nil {
		return token, fmt.Errorf("token %q has dateCreated %q, where Dfns sends a time such as 2026-01-31T09:00:00Z", token.ID, excerpt(listed.Created))
	}
	l.share(token.Roles)
	return token, nil
}

func (l *ListBuilder) share(roles []Role) {
	if l.parts += len(roles); l.operations == nil {
		l.operations = map[string][]string{}
	}
	for i, role := range roles {
		if len(role.Operations) == 0 {
			continue
		}
		if seen := l.operations[role.ID]; slices.Equal(seen, role.Operations) {
			roles[i].Operations = seen
		} else {
			l.operations[role.ID] = role.Operations
			l.parts += len(role.Operations)
		}
	}
}
