package pat

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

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

func (s *Session) list(ctx context.Context, path string) (Listing, error) {
	var list Listing
	r := request{method: http.MethodGet, path: path, timeout: listTimeout, limit: MaxList}
	err := s.call(ctx, r, func(_ http.Header, body io.Reader) (err error) {
		list, err = ReadListing(body)
		return err
	})
	return list, err
}

var errShape = errors.New(`it is not a token list: expected the reply of GET /auth/pats or GET /auth/service-accounts, {"items": [...]}, or that array alone`)

// ReadListing reads the reply of /auth/pats or /auth/service-accounts, or its
// bare array, or several of those in a row. Any other shape is an error and
// never an empty list. It holds one item's text at a time.
func ReadListing(r io.Reader) (Listing, error) {
	return readListing(r, false, new(listSize))
}

func readListing(r io.Reader, saved bool, size *listSize) (Listing, error) {
	guard := &itemGuard{r: &blankSkipper{r: r}}
	l := listReader{dec: json.NewDecoder(guard), guard: guard, saved: saved, listSize: size, operations: map[string][]string{}}
	for documents := 0; ; documents++ {
		open, err := l.dec.Token()
		switch {
		case errors.Is(err, io.EOF) && documents > 0:
			return l.Listing, nil
		case errors.Is(err, io.EOF):
			return Listing{}, errors.New("it is empty")
		case err != nil:
		case open == json.Delim('['):
			err = l.items()
		case open == json.Delim('{'):
			err = l.reply()
		default:
			err = errShape
		}
		if _, syntax := errors.AsType[*json.SyntaxError](err); syntax {
			err = fmt.Errorf("it is not valid JSON after byte %d: %w", l.dec.InputOffset(), err)
		} else if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			err = errors.New("it ends in the middle of the JSON")
		}
		if err != nil {
			return Listing{}, err
		}
	}
}

// blankSkipper shortens long runs of white space, which json.Decoder rescans in quadratic time.
type blankSkipper struct {
	r   io.Reader
	run int
}

func (b *blankSkipper) Read(p []byte) (int, error) {
	for {
		n, err := b.r.Read(p)
		if len(bytes.Trim(p[:n], " \t\r\n")) > 0 {
			b.run = 0
		} else {
			b.run += n
		}
		if b.run < 64<<10 || err != nil {
			return n, err
		}
	}
}

type listReader struct {
	Listing
	dec   *json.Decoder
	guard *itemGuard
	saved bool // it is a file, which tools may have reshaped
	*listSize
	operations map[string][]string // by role id, so that tokens share one copy
}

// reply reads the rest of an object, which must have items, or in a saved file may be one.
func (l *listReader) reply() error {
	found := false
	var fields [][]byte
	for l.dec.More() {
		key, err := l.dec.Token()
		if err != nil {
			return err
		}
		name, _ := key.(string)
		if name = strings.ToLower(name); l.saved && name == "value" { // Windows PowerShell's wrapper
			name = "items"
		}
		switch name {
		case "items":
			open, err := l.dec.Token()
			if err != nil {
				return err
			}
			if open != json.Delim('[') {
				return errShape
			}
			if err := l.items(); err != nil {
				return err
			}
			found = true
		case "error", "message":
			var value json.RawMessage
			_ = l.dec.Decode(&value) // it is an error either way
			return fmt.Errorf("it is an error reply, not a token list: %q", excerpt(strings.Join(strings.Fields(string(value)), " ")))
		default:
			var value json.RawMessage
			if err := l.dec.Decode(&value); err != nil {
				return err
			}
			if l.saved && !found {
				quoted, _ := json.Marshal(name) // a string always encodes
				fields = append(fields, slices.Concat(quoted, []byte(":"), value))
			}
		}
	}
	if _, err := l.dec.Token(); err != nil || found {
		return err
	}
	if !l.saved {
		return errShape
	}
	return l.item(json.NewDecoder(bytes.NewReader(slices.Concat([]byte("{"), bytes.Join(fields, []byte(",")), []byte("}")))))
}

// items reads the rest of an array.
func (l *listReader) items() error {
	for n := 1; l.dec.More(); n++ {
		if err := l.item(l.dec); err != nil {
			return fmt.Errorf("item %d: %w", n, err)
		}
	}
	_, err := l.dec.Token()
	return err
}

// listedToken tells a missing isActive from false, which would hide the token from every rule.
type listedToken struct {
	Token
	Active  *bool  `json:"isActive"`
	Created string `json:"dateCreated"`
}

func (l *listReader) item(dec *json.Decoder) error {
	if err := l.addItem(dec); err != nil {
		return err
	}
	l.guard.bytes, l.guard.values = 0, 0
	return l.check()
}

func (l *listReader) addItem(dec *json.Decoder) error {
	var item struct {
		listedToken
		Account *Account      `json:"userInfo"`
		Tokens  []listedToken `json:"accessTokens"`
	}
	item.Account = &Account{Active: true}
	if err := dec.Decode(&item); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return fmt.Errorf("%q holds a JSON %s where Dfns sends another type (PowerShell's ConvertTo-Json needs -Depth 10)", wrong.Field, wrong.Value)
		}
		return err
	}
	l.count += 1 + len(item.Tokens)
	if item.Tokens == nil || item.Account == nil {
		token, err := l.token(item.listedToken)
		l.Tokens = append(l.Tokens, token)
		return err
	}
	l.parts += len(item.Account.Operations)
	l.share(item.Account.Roles)
	account := ServiceAccount{Account: *item.Account}
	for _, listed := range item.Tokens {
		token, err := l.token(listed)
		if err != nil {
			return err
		}
		if len(token.Roles) == 0 {
			l.parts += len(item.Account.Roles) // it is judged by those
		}
		account.Tokens = append(account.Tokens, token)
	}
	l.ServiceAccounts = append(l.ServiceAccounts, account)
	return nil
}

func (l *listReader) token(listed listedToken) (Token, error) {
	token := listed.Token
	if token.ID == "" {
		return token, errShape
	}
	if listed.Active == nil {
		return token, fmt.Errorf("token %q has no isActive", token.ID)
	}
	token.Active = *listed.Active
	if l.saved {
		listed.Created = fromPowerShellDate(listed.Created)
	}
	var err error
	if token.Created, err = clock.Parse(listed.Created); err != nil {
		return token, fmt.Errorf("token %q has dateCreated %q, where Dfns sends a time such as 2026-01-31T09:00:00Z", token.ID, excerpt(listed.Created))
	}
	l.share(token.Roles)
	return token, nil
}

func (l *listReader) share(roles []Role) {
	l.parts += len(roles)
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
