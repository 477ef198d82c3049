package plan

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/text"
)

// Message is a notification. Its subject holds no outside text, since SNS takes only 99 ASCII characters there.
type Message struct{ Subject, Body string }

// SNS takes 256 KiB. The causes are bounded, so that the room goes to the secrets' names.
const (
	namesBytes   = 170 << 10
	mostCauses   = 25
	longestCause = 500
)

// ListingFailed is the message of a tick that could not even list the secrets.
func ListingFailed(prefix string, err error) Message {
	return Message{"patrol: no secret is being rotated", fmt.Sprintf(
		"patrol cannot list the secrets under %s, so it rotates none of them.\nCause: %s\nTime left: unknown. A token that is due has half of its life.\n"+
			"Next: run `patrol doctor`, and check that the rotate function can reach Secrets Manager and may list secrets.\n",
		quotable(prefix), quotable(err.Error()))}
}

// Announce returns one message for the alerts, worst first, and for any news of the quota. It also returns the alerts that it had room for.
func Announce(alerts []Alert, quota Quota, now time.Time) (message Message, told []Alert) {
	if len(alerts) == 0 {
		return Message{"patrol: set DfnsRequestsPerMinute", quota.Text() + "\n"}, nil
	}
	worstFirst := slices.SortedStableFunc(slices.Values(alerts), func(a, b Alert) int {
		return cmp.Compare(slices.Index(Troubles(), a.Trouble), slices.Index(Troubles(), b.Trouble))
	})
	var headings []string
	lines, secrets, size := map[string][]string{}, map[string]bool{}, 0
	for _, alert := range worstFirst {
		secrets[alert.Secret.Name] = true
		line := fmt.Sprintf("  %s: %s\n", text.Printable(alert.Secret.Name), alert.timeLeft(now))
		if size += len(line); size > namesBytes {
			continue
		}
		heading := alert.heading(cmp.Or(quotable(alert.Cause), "the run was out of time, request budget or Dfns quota"))
		if lines[heading] == nil && len(headings) >= mostCauses {
			heading = alert.heading("each has its own, in the rotate function's log")
		}
		if lines[heading] == nil {
			headings = append(headings, heading)
		}
		lines[heading], told = append(lines[heading], line), append(told, alert)
	}
	var body strings.Builder
	for _, heading := range headings {
		body.WriteString(heading + strings.Join(lines[heading], "") + "\n")
	}
	if rest := len(alerts) - len(told); rest > 0 {
		fmt.Fprintf(&body, "%d more did not fit, and come with the next tick.\n", rest)
	}
	if quota.Limit > 0 {
		body.WriteString(quota.Text() + "\n\n")
	}
	body.WriteString("patrol tries again at every tick. `patrol status` shows how every secret stands now.\n")
	return Message{"patrol: rotation needs help with " + text.Count(len(secrets), "secret"), body.String()}, told
}

func (a Alert) heading(cause string) string {
	what := map[Trouble]string{
		Unrevoked:  "A revocation has not finished, so old tokens may still work.",
		NoToken:    "No working token: consumers are failing.",
		Unreadable: "The secret cannot be read, so its token cannot be replaced.",
		Expiring:   "The token could not be replaced, and is running out.",
		Rationed:   "No working token: consumers are failing, and will whenever its token is switched off.",
		Churned:    "The token keeps being switched off in Dfns, and replaced. Consumers fail in between.",
	}[a.Trouble]
	next := "run `patrol doctor`, fix the cause, and run `patrol rotate NAME`"
	switch {
	case a.Trouble == Unrevoked:
		next = "run `patrol revoke NAME`. If that fails, archive the tokens in the Dfns dashboard, as patrol's user"
	case a.Trouble == Churned && a.WhyEarly != ReasonSwitchedOff:
		what, cause = "The token keeps being replaced early, which will use up the secret's versions.", quotable(a.WhyEarly)
		next = "put the cause right. If Dfns shortens the life, ask for what it grants: `patrol set NAME --seconds-valid LIFE`"
	case a.Trouble == Rationed && a.WhyEarly != ReasonSwitchedOff:
		what, next = "The token cannot be replaced early any more today, so consumers may fail.", "put the cause right, and run `patrol rotate NAME --force`"
	case a.Trouble == Churned:
		cause = "a person, or any token of patrol's Dfns user, deactivates or archives it"
		fallthrough
	case a.Trouble == Rationed:
		next = "look for /auth/pats in Dfns's action log. If another of patrol's tokens signed those calls, revoke its secret"
	case a.Trouble == Unreadable:
		next = "check the secret's resource policy and its encryption key, and run `patrol rotate NAME`"
	case a.Cause == "":
		next = "run `patrol doctor`, and lengthen the tokens' lives, or raise PATROL_DFNS_REQUESTS_PER_MINUTE if your plan's limit can spare it"
	}
	return fmt.Sprintf("%s\nCause: %s\nNext: %s.\n", what, cause, next)
}

func (a Alert) timeLeft(now time.Time) string {
	switch {
	case a.Token == nil && a.Secret.ReadErr != nil:
		return "time left unknown"
	case a.Token == nil:
		return "it holds no token"
	case a.Token.Expired(now):
		return "expired at " + text.Minute(a.Token.ExpiresAt)
	case a.Down() || a.holdsRevoked():
		return "no time left, its token was switched off or revoked"
	}
	left := a.Token.ExpiresAt.Sub(now)
	span := text.Count(int(left.Minutes()), "minute")
	if left >= 3*time.Hour {
		span = text.Count(int(left.Hours()), "hour")
	}
	return span + " left, until " + text.Minute(a.Token.ExpiresAt)
}

// quotable makes outside text fit for one line of a message.
func quotable(outside string) string {
	return text.Clip(text.Printable(redact.Text(outside)), longestCause)
}
