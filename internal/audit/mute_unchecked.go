package audit

import (
	"cmp"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
)

// presentMutes is the policy's mutes that have not run out.
type presentMutes struct {
	inForce muteIndex
	unbound []*policy.Mute // they name nothing that this audit saw, and may name what an earlier one did
}

// muteUnchecked gives the unchecked findings the present mutes in place of those that they were stored with.
// One that loses its mute is new.
func (r *Report) muteUnchecked() {
	if r.mutes == nil || len(r.Unchecked) == 0 {
		return
	}
	index, bound := r.mutes.indexFor(r.Unchecked)
	byID := make(map[string]*policy.Mute, len(index))
	for key, mute := range index {
		byID[idOf(key.rule, key.subject)] = mute
	}
	for i := range r.Unchecked {
		f := &r.Unchecked[i]
		mute := cmp.Or(byID[f.ID], index.of(f, storedSubject(f)))
		f.New, f.Muted, f.MuteReason, f.MuteUntil = f.Muted && mute == nil, mute != nil, "", ""
		if mute != nil {
			f.MuteReason, f.MuteUntil = mute.Reason, mute.Until
			bound[aboutMute(mute)+matchesNothing] = true
		}
	}
	r.Warnings = slices.DeleteFunc(slices.Clone(r.Warnings), func(warning string) bool { return bound[warning] })
}

// storedSubject tells apart what stored findings are about. A stored finding has its secret's name, and not its ARN.
func storedSubject(f *Finding) subjectKey {
	switch {
	case f.Rule == unseenTokenRule.id:
		return userKey(f.UserID)
	case f.Rule == extraCredentialRule.id:
		return credentialKey(f.CredID)
	case f.Secret != "":
		return subjectKey("secret named " + f.Secret)
	}
	return tokenKey(f.TokenID)
}

// indexFor returns the mutes in force, and with them the unbound ones that name one subject of the findings.
// It also returns the warnings that this disproves.
func (m *presentMutes) indexFor(findings []Finding) (index muteIndex, disproved map[string]bool) {
	index, disproved = muteIndex{}, map[string]bool{}
	for key, mute := range m.inForce {
		index[key] = mute
	}
	if len(m.unbound) == 0 {
		return index, disproved
	}
	exact, anyCase, shared := storedNames(findings)
	for _, mute := range m.unbound {
		subject := cmp.Or(exact[mute.Token], anyCase[strings.ToLower(mute.Token)], shared[mute.Token])
		if _, name, isARN := strings.Cut(mute.Token, ":secret:"); isARN {
			const suffix = len("-AbCdEf")
			subject = cmp.Or(exact[name], exact[name[:max(0, len(name)-suffix)]], secretKey(tokenname.Owner(mute.Token)))
		} else if subject != "" {
			disproved[aboutMute(mute)+matchesNothing] = true
		}
		if subject != "" {
			index[muteKey{mute.Rule, subject}] = mute
		}
	}
	return index, disproved
}

// storedNames returns the findings' subjects by all that a mute may call them. A name that several share gives "".
func storedNames(findings []Finding) (exact, anyCase, shared map[string]subjectKey) {
	exact, anyCase, shared = map[string]subjectKey{}, map[string]subjectKey{}, map[string]subjectKey{}
	share := func(name string, subject subjectKey) {
		if other, taken := shared[name]; taken && other != subject {
			subject = ""
		}
		shared[name] = subject
	}
	for i := range findings {
		f := &findings[i]
		switch subject := storedSubject(f); {
		case f.Rule == unseenTokenRule.id:
			anyCase[strings.ToLower(f.UserID)], anyCase[strings.ToLower(f.Owner)] = subject, subject
		case f.Rule == extraCredentialRule.id:
			exact[f.CredID] = subject
		case f.Secret != "":
			exact[f.Secret] = subject
			for rest, cut := f.Secret, true; cut; { // the prefix is not stored
				if _, rest, cut = strings.Cut(rest, "/"); cut {
					share(rest, subject)
				}
			}
		}
		if f.TokenID != "" {
			anyCase[strings.ToLower(f.TokenID)] = tokenKey(f.TokenID)
			share(f.TokenName, tokenKey(f.TokenID))
		}
		if f.RoleID != "" {
			anyCase[strings.ToLower(f.RoleID)] = roleKey(f.RoleID)
		}
	}
	return exact, anyCase, shared
}
