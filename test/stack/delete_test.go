package stack_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func (c *checkout) typeAhead(line string) { c.stdin = strings.NewReader(line + "\n") }

func TestADeleteTakesTheStackThatADeployWouldChangeAndNoCode(t *testing.T) {
	t.Parallel()
	for name, place := range places {
		t.Run(name, func(t *testing.T) {
			c := newCheckout(t, strings.Fields(place.env)...)
			c.save(place.saved)
			for _, other := range places {
				c.existing(other.stack)
			}
			others := slices.DeleteFunc(c.names(), func(key string) bool { return key == place.stack })
			c.typeAhead(strings.Split(place.stack, "/")[2])
			out, err := c.make("delete", strings.Fields(place.args)...)
			want.NoError(t, err)
			want.Equal(t, "the stacks left", c.names(), others)
			want.Equal(t, "the code prefixes emptied", c.emptied, nil)
			before, after, _ := strings.Cut(out, "Type the stack's name")
			want.Text(t, before, announcement(place.stack), "no recovery window", "login key", "report bucket", "log groups")
			want.Text(t, after, "Deleted", "were not revoked")
		})
	}
}

func TestADeleteDoesNotPromiseToKeepTheFirstReleasesLogs(t *testing.T) {
	t.Parallel()
	const warning = "deletes the log groups"
	c := newCheckout(t)
	c.existing(usualStack)
	out, _ := c.make("delete") // it is not confirmed
	want.Text(t, out, warning)

	c.stack().parameters["WatchPrefix"] = "patrol-watch/"
	out, _ = c.make("delete")
	want.Text(t, out, "keeps the log groups")
	want.Equal(t, "a later stack is warned of", strings.Contains(out, warning), false)
}

func TestAFailedFirstDeployCanBeDeleted(t *testing.T) {
	t.Parallel()
	c := newCheckout(t)
	c.existing(usualStack).status = "ROLLBACK_COMPLETE"
	c.typeAhead("patrol")
	_, err := c.make("delete")
	want.NoError(t, err)
	want.Equal(t, "stacks", len(c.stacks), 0)
}

func TestADoubtfulDeleteLeavesTheStack(t *testing.T) {
	t.Parallel()
	for name, bad := range map[string]struct {
		args, typed, says string
		arrange           func(*checkout)
	}{
		"no answer":            {says: "nothing was deleted"},
		"a mere yes":           {typed: "y", says: "nothing was deleted"},
		"a misspelt variable":  {args: "STACK=staging", typed: "patrol", says: "does not take STACK"},
		"a misspelt profile":   {args: "AWS_PROFLE=prod", typed: "patrol", says: "does not take AWS_PROFLE"},
		"an outranked profile": {args: "AWS_PROFILE=prod", typed: "patrol", arrange: exporting("AWS_ACCESS_KEY_ID=111", "AWS_SECRET_ACCESS_KEY=s"), says: "unset AWS_ACCESS_KEY_ID"},
		"no such stack":        {args: "PATROL_STACK=staging", typed: "staging", says: "no such stack"},
		"a saved stack":        {typed: "patrol", arrange: func(c *checkout) { c.save(`stack_name = "staging"`) }, says: "set PATROL_STACK"},
		"someone else's stack": {typed: "patrol", arrange: func(c *checkout) { c.stack().parameters = nil }, says: "not a patrol stack"},
		"a stuck resource":     {typed: "patrol", arrange: func(c *checkout) { c.stack().parameters["stuck"] = "yes" }, says: "not seen to go"},
		"a refusal to describe it": {typed: "patrol", says: "not seen to go", arrange: func(c *checkout) {
			c.onceDeleting = map[string][2]string{"DescribeStacks": {"ValidationError", "no"}}
		}},
		"an empty reply": {typed: "patrol", says: "could not be read", arrange: func(c *checkout) { c.silent = true }},
		"a protected stack": {typed: "patrol", says: "TerminationProtection", arrange: func(c *checkout) {
			c.refusals = map[string][2]string{"DeleteStack": {"ValidationError", "TerminationProtection is enabled"}}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCheckout(t)
			c.existing(usualStack)
			if bad.arrange != nil {
				bad.arrange(c)
			}
			if bad.typed != "" {
				c.typeAhead(bad.typed)
			}
			out, err := c.make("delete", strings.Fields(bad.args)...)
			want.Error(t, err)
			want.Text(t, out, bad.says)
			want.Equal(t, "stacks", c.names(), []string{usualStack})
		})
	}
}
