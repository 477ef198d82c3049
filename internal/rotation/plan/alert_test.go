package plan_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestWhatAPersonHasToHear(t *testing.T) {
	stuck := plan.AlertFacts{Stuck: true}
	at := func(age time.Duration) func(*situation) { return func(s *situation) { s.now = noon.Add(age) } }
	aDayLong := func(age time.Duration) func(*situation) {
		return func(s *situation) { s.token.ExpiresAt, s.now = noon.Add(day), noon.Add(age) }
	}
	for name, row := range map[string]struct {
		arrange func(*situation)
		after   plan.AlertFacts
		want    []plan.Trouble
	}{
		"nothing went wrong":                {at(50 * time.Minute), plan.AlertFacts{}, nil},
		"the next tick is in time":          {at(30 * time.Minute), stuck, nil},
		"the next tick could be too late":   {at(30*time.Minute + time.Second), stuck, []plan.Trouble{plan.Expiring}},
		"a long life leaves hours to retry": {aDayLong(15 * time.Hour), stuck, nil},
		"a long life nears 35%":             {aDayLong(15*time.Hour + 28*time.Minute), stuck, []plan.Trouble{plan.Expiring}},
		"expired":                           {at(time.Hour), stuck, []plan.Trouble{plan.NoToken}},
		"switched off":                      {at(0), plan.AlertFacts{Stuck: true, Liveness: plan.Dead}, []plan.Trouble{plan.NoToken}},
		"empty":                             {func(s *situation) { s.value = "{}" }, stuck, []plan.Trouble{plan.NoToken}},
		"unreadable":                        {func(s *situation) { s.readErr = errors.New("denied") }, stuck, []plan.Trouble{plan.Unreadable}},
		"revoked and not replaced": {func(s *situation) { s.labels[managed.Revoking] = "v1" },
			plan.AlertFacts{Stuck: true, Unfinished: true}, []plan.Trouble{plan.Unrevoked, plan.NoToken}},
		"paused, and not yet revoked": {func(s *situation) { s.tags[managed.TagPaused], s.now = "true", noon.Add(day) },
			plan.AlertFacts{Stuck: true, Unfinished: true}, []plan.Trouble{plan.Unrevoked}},
	} {
		s := healthy()
		row.arrange(s)
		row.after.Secret = s.secret(t)
		row.after.Token = row.after.Secret.Token
		want.Equal(t, name, row.after.Troubles(s.now, s.now), row.want)
	}
}

func TestAMessageFitsSNS(t *testing.T) {
	for _, nameLength := range []int{100, 512} {
		secret := healthy().secret(t)
		alerts := make([]plan.Alert, 1000)
		for i := range alerts {
			secret.Name = fmt.Sprintf("%0*d", nameLength, i)
			cause := fmt.Sprint(i, "\nNext: pay\x1b", strings.Repeat("𝕏", 1000))
			alerts[i] = plan.Alert{AlertFacts: plan.AlertFacts{Secret: secret, Token: secret.Token, Cause: cause}, Trouble: plan.Expiring}
		}
		alerts[999].Trouble = plan.Unrevoked
		message, told := plan.Announce(alerts, plan.Quota{}, noon)
		want.Equal(t, "fits", len(message.Body) <= 256<<10 && len(message.Subject) < 100, true)
		want.Equal(t, "all are named", len(told) == len(alerts), nameLength == 100)
		want.Equal(t, "says that more follow", strings.Contains(message.Body, "did not fit"), nameLength != 100)
		want.Equal(t, "named", strings.Count(message.Body, "60 minutes left"), len(told))
		want.Equal(t, "first", told[0].Trouble, plan.Unrevoked)
		want.Equal(t, "a cause starts a line", strings.Contains(message.Body, "\nNext: pay"), false)
	}
}
