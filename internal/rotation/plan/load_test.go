package plan_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// crowd is n secrets whose tokens were all issued at the Unix epoch.
func crowd(n int, life time.Duration) (secrets []plan.Secret) {
	for i := range n {
		secrets = append(secrets, plan.Secret{
			Secret:  managed.Secret{ARN: fmt.Sprint(i)},
			Spec:    managed.Spec{SecondsValid: int(life.Seconds())},
			Current: managed.Version{ID: "v1"},
			Token:   &dfnscreds.Secret{IssuedAt: time.Unix(0, 0), ExpiresAt: time.Unix(0, 0).Add(life)},
		})
	}
	return secrets
}

func TestLoad(t *testing.T) {
	for _, c := range []struct {
		secrets   int
		life      time.Duration
		perMinute int
		load      plan.Load
		short     bool
	}{
		{0, time.Hour, 250, plan.Load{PerTick: 0, Capacity: 956, Enough: 10}, false},
		{1, time.Hour, 10, plan.Load{PerTick: 3, Capacity: 17, Enough: 10}, false},
		{500, time.Hour, 250, plan.Load{PerTick: 672, Capacity: 956, Enough: 179}, false},
		{1000, time.Hour, 250, plan.Load{PerTick: 1339, Capacity: 956, Enough: 346}, true},
		{1000, 2 * time.Hour, 250, plan.Load{PerTick: 672, Capacity: 956, Enough: 179}, false},
	} {
		load := plan.LoadOf(crowd(c.secrets, c.life), c.perMinute)
		want.Equal(t, fmt.Sprint(c.secrets, " of ", c.life), []any{load, load.Short()}, []any{c.load, c.short})
	}
}

func TestHowManyGoEarly(t *testing.T) {
	for why, c := range map[string]struct {
		secrets   int
		life, age time.Duration
		early     int
	}{
		"one minute's budget pays for them all": {30, time.Hour, 25 * time.Minute, 0},
		"only the excess goes":                  {40, time.Hour, 25 * time.Minute, 10},
		"the next tick can still take some":     {40, time.Hour, 20 * time.Minute, 0},
		"no more than a tick's share":           {600, time.Hour, 20 * time.Minute, 100},
		"not before a third of the life":        {600, time.Hour, 19 * time.Minute, 0},
		"not within 15 minutes of a write":      {600, 30 * time.Minute, 14 * time.Minute, 0},
	} {
		want.Equal(t, why, len(plan.Early(crowd(c.secrets, c.life), plan.Org{}, 250, time.Unix(0, 0).Add(c.age))), c.early)
	}
}
