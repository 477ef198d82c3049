package audit

import (
	"slices"
)

// judge gives one token's verdict on one rule.
//
//	found  missing
//	nil    none     it passes
//	nil    some     unknown
//	set    some     unknown, with a provisional finding
//	set    none     it fails
//
// A token that passes by what is known is tested again, with the worst assumed for each missing fact.
// If it still passes, those facts could not change the answer.
func (k *knowledge) judge(r *rule, token *auditedToken) (found *breach, missing []*MissingFact) {
	if r.testToken != nil {
		found = r.testToken(token, k)
	}
	if found != nil {
		for _, needs := range [][]*fact{toFailAnyRule, r.toFail} {
			for _, needed := range needs {
				if why := needed.missing(token, k); why != nil {
					missing = append(missing, why)
				}
			}
		}
		return found, missing
	}

	var worst *auditedToken
	for _, needed := range r.toPass {
		if why := needed.missing(token, k); why != nil {
			if missing = append(missing, why); worst == nil {
				worst = new(*token)
			}
			needed.assumeWorst(worst)
		}
	}
	switch {
	case worst == nil:
	case r.testToken != nil && r.testToken(worst, k) != nil,
		r.testSecret != nil && k.rotations.isNewest(token) && r.testSecret(worstSecret, token, k) != nil:
		return nil, missing
	}
	return nil, nil
}

// judgeTokens applies each rule to each token. The newest go first, so that of a secret's equal findings the newest token's is kept.
func (k *knowledge) judgeTokens(findings *findingSet, tokens []*auditedToken) {
	newestFirst := slices.Clone(tokens)
	slices.SortStableFunc(newestFirst, func(a, b *auditedToken) int { return b.Created.Compare(a.Created) })
	for _, token := range newestFirst {
		if token.lent && len(token.Roles) > 0 && token.privilege() == Reads { // the audit asked for it, and warns before it expires
			continue
		}
		for _, r := range rules {
			found, missing := k.judge(r, token)
			k.noteVerdict(r, token, found, missing)
			if found != nil {
				finding := token.finding(r, found)
				finding.Provisional = missing != nil
				if slices.ContainsFunc(r.toPass, func(needed *fact) bool { return needed.missing(token, k) != nil }) {
					k.seenInPart[idOf(r.id, token.subject())] = true
				}
				findings.add(finding, token.subject(), found.fix)
			}
		}
	}
}

// noteVerdict records on the token that it fails the rule, or that the rule is unknown.
func (k *knowledge) noteVerdict(r *rule, token *auditedToken, found *breach, missing []*MissingFact) {
	if missing == nil {
		if found != nil && !slices.Contains(token.failedRules, r.id) {
			token.failedRules = append(token.failedRules, r.id)
		}
		return
	}
	token.unknownRules = append(token.unknownRules, r.id)
	if token.managed {
		k.undecidedSecrets[idOf(r.id, token.subject())] = true
	}
	for _, why := range missing {
		if why.bearsOn(r); !slices.Contains(token.missingFacts, why.ID) {
			token.missingFacts = append(token.missingFacts, why.ID)
			why.Tokens += max(1, token.StandsFor)
		}
	}
}

// judgeSecrets applies each rule to each secret. A finding names the secret's newest active token, if it has one.
func (k *knowledge) judgeSecrets(findings *findingSet) {
	for _, r := range rules {
		if r.testSecret == nil || k.noteUnread(r) {
			continue
		}
		for _, secret := range k.Secrets {
			newest := k.rotations.newestActive[secret.owner()]
			named := newest
			if newest == nil {
				named = &auditedToken{Token: &Token{Source: SourcePATs}, secret: &secret}
			}
			if r.onlyOfNow && k.Backdated {
				why := k.missing.add("backdated", "The audit is as of a time in the past, and the tokens of that time have been archived since.", "Use `patrol history` for that time.")
				k.noteVerdict(r, named, nil, []*MissingFact{why})
			} else if found := r.testSecret(secret, newest, k); found != nil {
				k.noteVerdict(r, named, found, nil)
				findings.add(named.finding(r, found), secretKey(secret.owner()), found.fix)
			}
		}
	}
}

// judgeCredentials applies the rules about people and keys, to as much as was read.
func (k *knowledge) judgeCredentials(findings *findingSet) {
	for _, r := range rules {
		if r.testCredentials == nil {
			continue
		}
		k.noteUnread(r)
		for _, found := range r.testCredentials(k) {
			finding := Finding{
				Rule: r.id, Severity: found.severity, Message: found.message, Fix: found.advice,
				Source: found.source, UserID: found.UserID, Owner: found.Name(), CredID: found.credID,
			}
			if found.doubt != nil {
				finding.Provisional = true
				found.doubt.bearsOn(r)
			}
			findings.add(finding, found.subject, found.fix)
		}
	}
}

// noteUnread reports whether one of the rule's sources was not read, and records that the rule is unknown for want of the first.
func (k *knowledge) noteUnread(r *rule) bool {
	why := k.unread(r.sources...)
	if why != nil {
		why.bearsOn(r)
	}
	return why != nil
}

// noteUnseenTokens records each reason why the report may lack tokens. Every rule about a token is unknown for those.
func (k *knowledge) noteUnseenTokens() {
	for _, why := range []*MissingFact{
		k.unread(SourcePATs), k.unread(SourceServiceAccounts), k.loansMissing(LoanUnanswered, LoanStopped), k.assignmentsMissing(), k.patrolsRoles(),
	} {
		for _, r := range rules {
			if why != nil && r.testToken != nil {
				why.bearsOn(r)
			}
		}
	}
}
