package audit

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/tokenname"
)

// Mute silences one rule for one token or secret. Its findings stay in the report and count for nothing.
type Mute struct {
	Token, Rule, Reason string
	Until               string // as written; empty for no end

	ends time.Time
	line int
}

type muteKey struct{ rule, subject string }

// mutesByKey resolves the mutes in force to a rule and a finding's key. It warns of the others.
func (p Policy) mutesByKey(tokens []*token, secrets []managed.Secret, now time.Time) (map[muteKey]*Mute, []string) {
	if len(p.Mute) == 0 {
		return nil, nil
	}
	exact, named := map[string]string{}, map[string][]string{}
	for _, s := range secrets {
		key := secretKey(tokenname.Owner(s.ARN))
		exact[s.ARN], exact[s.Name] = key, key
		named[s.ShortName] = append(named[s.ShortName], key)
	}
	for _, t := range tokens {
		exact[strings.ToLower(t.ID)] = tokenKey(t.ID)
		named[t.Name] = append(named[t.Name], tokenKey(t.ID))
	}

	mutes := map[muteKey]*Mute{}
	var warnings []string
	for i, m := range p.Mute {
		key := cmp.Or(exact[m.Token], exact[strings.ToLower(m.Token)])
		if key == "" && len(named[m.Token]) == 1 {
			key = named[m.Token][0]
		} else if key == "" && strings.HasPrefix(m.Token, "arn:") {
			key = secretKey(tokenname.Owner(m.Token))
		}
		switch about := fmt.Sprintf("the mute of %s for %q (policy line %d)", m.Rule, m.Token, m.line); {
		case !m.ends.IsZero() && !now.Before(m.ends):
			warnings = append(warnings, about+" ran out on "+m.Until)
		case key == "" && len(named[m.Token]) > 1:
			warnings = append(warnings, about+" is ignored, because several tokens have that name: give the token's id")
		case key == "":
			warnings = append(warnings, about+" matches no token or secret that this audit saw")
		default:
			mutes[muteKey{m.Rule, key}] = &p.Mute[i]
		}
	}
	return mutes, warnings
}
