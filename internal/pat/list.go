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
	"strings"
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
		page := ListReader{listSize: size}
		if err := page.readReply(body); err != nil {
			return "", err
		}
		size = page.listSize
		all.Tokens, all.ServiceAccounts = append(all.Tokens, page.Tokens...), append(all.ServiceAccounts, page.ServiceAccounts...)
		return page.NextPage, nil
	})
	if err != nil {
		return Listing{}, err
	}
	return all, nil
}

var errShape = errors.New(`it is not a token list: expected the reply of GET /auth/pats or GET /auth/service-accounts, {"items": [...]}, or that array alone`)

// ReadListing reads the reply of /auth/pats or /auth/service-accounts, or its
// bare array. Any other shape is an error and never an empty list, and one page of several is ErrPartial.
func ReadListing(r io.Reader) (Listing, error) {
	var l ListReader
	if err := l.readReply(r); err != nil {
		return Listing{}, err
	}
	if l.NextPage != "" {
		return Listing{}, fmt.Errorf("%w: more pages follow", ErrPartial)
	}
	return l.Listing, nil
}

// readReply reads an input that holds one list and nothing else.
func (l *ListReader) readReply(r io.Reader) error {
	l.Start(r, clock.Parse)
	if isList, err := l.Next(nil); !isList || err != nil {
		return cmp.Or(err, errShape)
	}
	if _, err := l.Next(nil); !errors.Is(err, io.EOF) {
		return cmp.Or(err, errShape)
	}
	return nil
}

// ListReader streams lists into its Listing, and holds one item's text at a time.
// Its limits count all the inputs that it is started on together.
type ListReader struct {
	Listing
	NextPage string // the nextPageToken of the last value that was read

	listSize
	dec        *json.Decoder
	guard      *itemGuard
	inArray    bool // between the brackets that EnterArray opened
	parseTime  func(string) (time.Time, error)
	operations map[string][]string // by role id, so that tokens share one copy
}

// Start turns to r, with an empty Listing. parseTime reads each dateCreated.
func (l *ListReader) Start(r io.Reader, parseTime func(string) (time.Time, error)) {
	guard := &itemGuard{r: &blankSkipper{r: r}}
	*l = ListReader{listSize: l.listSize, dec: json.NewDecoder(guard), guard: guard, parseTime: parseTime, operations: map[string][]string{}}
}

// EnterArray is for an input that starts with an array of lists. Next then reads those one by one.
func (l *ListReader) EnterArray() error {
	if open, err := l.dec.Token(); open != json.Delim('[') {
		return cmp.Or(err, errShape)
	}
	l.inArray = true
	return nil
}

// Next reads one array of items, or one object that has them under "items" or one of the aliases.
// For an object that has none, isList is false and field, unless nil, has been given each of its fields.
// Names are in lower case. After the last value it returns io.EOF.
func (l *ListReader) Next(field func(name string, value json.RawMessage), aliases ...string) (isList bool, err error) {
	first := l.dec.InputOffset() == 0
	switch open, tokenErr := l.dec.Token(); {
	case errors.Is(tokenErr, io.EOF) && first:
		return false, errors.New("it is empty")
	case errors.Is(tokenErr, io.EOF) && !l.inArray:
		return false, io.EOF
	case tokenErr != nil:
		err = tokenErr
	case open == json.Delim(']'):
		l.inArray = false
		return l.Next(field, aliases...)
	case open == json.Delim('['):
		l.NextPage = ""
		isList, err = true, l.items()
	case open == json.Delim('{'):
		l.NextPage = ""
		isList, err = l.object(field, aliases)
	default:
		err = errShape
	}
	if _, syntax := errors.AsType[*json.SyntaxError](err); syntax {
		err = fmt.Errorf("it is not valid JSON after byte %d: %w", l.dec.InputOffset(), err)
	} else if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("it ends in the middle of the JSON")
	}
	return isList, err
}

// object reads the rest of an object, for Next.
func (l *ListReader) object(field func(string, json.RawMessage), aliases []string) (isList bool, err error) {
	for l.dec.More() {
		key, err := l.dec.Token()
		if err != nil {
			return false, err
		}
		name, _ := key.(string)
		if name = strings.ToLower(name); name == "items" || slices.Contains(aliases, name) {
			if open, err := l.dec.Token(); open != json.Delim('[') {
				return false, cmp.Or(err, errShape)
			}
			if err := l.items(); err != nil {
				return false, err
			}
			isList = true
			continue
		}
		var value json.RawMessage
		switch err := l.dec.Decode(&value); {
		case name == "error" || name == "message": // even if its value is cut short
			return false, fmt.Errorf("it is an error reply, not a token list: %q", excerpt(strings.Join(strings.Fields(string(value)), " ")))
		case err != nil:
			return false, err
		case name == "nextpagetoken":
			if json.Unmarshal(value, &l.NextPage) != nil {
				l.NextPage = string(value) // of another type, it still says that there is more
			}
		case field != nil && !isList:
			field(name, value)
		}
	}
	_, err = l.dec.Token()
	return isList, err
}

// items reads the rest of an array.
func (l *ListReader) items() error {
	for n := 1; l.dec.More(); n++ {
		if err := l.Item(l.dec); err != nil {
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

// Item reads one token or service account from dec.
func (l *ListReader) Item(dec *json.Decoder) error {
	if err := l.addItem(dec); err != nil {
		return err
	}
	l.guard.bytes, l.guard.values = 0, 0
	return l.check()
}

func (l *ListReader) addItem(dec *json.Decoder) error {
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

func (l *ListReader) token(listed listedToken) (Token, error) {
	token := listed.Token
	if token.ID == "" {
		return token, errShape
	}
	if listed.Active == nil {
		return token, fmt.Errorf("token %q has no isActive", token.ID)
	}
	token.Active = *listed.Active
	var err error
	if token.Created, err = l.parseTime(listed.Created); err != nil {
		return token, fmt.Errorf("token %q has dateCreated %q, where Dfns sends a time such as 2026-01-31T09:00:00Z", token.ID, excerpt(listed.Created))
	}
	l.share(token.Roles)
	return token, nil
}

func (l *ListReader) share(roles []Role) {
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
