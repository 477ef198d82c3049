package released_test

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// loggedPeriod holds all of v3/rotate.log.
const loggedPeriod = " --since 2026-12-01T10:00 --until 2026-12-01T12:00"

// addStoredLog puts v3/rotate.log in the log group, each line as edit returns it.
func addStoredLog(t *testing.T, world *testkit.World, edit func(message string) string) {
	t.Helper()
	world.KeepLogFor(100 * 365) // the CLI reads the system's clock
	world.AddLogEvent(testkit.Epoch.AddDate(0, 0, -2), "INIT_START")
	for _, line := range releasedList(t, "v3/rotate.log") {
		stamp, message, _ := strings.Cut(line, " ")
		at, err := time.Parse(time.RFC3339, stamp)
		want.NoError(t, err)
		world.AddLogEvent(at, edit(message))
	}
}

func unedited(message string) string { return message }

type historyEvent struct {
	Kind, TokenID, PermissionID string
	From, Until                 time.Time
}

type history struct {
	Unplaced []historyEvent
	Secrets  []struct {
		Name   string
		Events []historyEvent
	}
}

func (h history) eventsOf(name string) []historyEvent {
	for _, secret := range h.Secrets {
		if secret.Name == name {
			return secret.Events
		}
	}
	return nil
}

// at says whether a secret had a valid token at a moment: "covered", "gap" or "unknown".
func (h history) at(name string, moment time.Time) string {
	for _, kind := range []string{"gap", "unknown", "token"} {
		if slices.ContainsFunc(h.eventsOf(name), func(e historyEvent) bool { return e.Kind == kind && !e.From.After(moment) && e.Until.After(moment) }) {
			return strings.Replace(kind, "token", "covered", 1)
		}
	}
	return "nothing"
}

func wantMoments(t *testing.T, list string, today history) {
	t.Helper()
	for _, line := range releasedList(t, list) {
		fields := strings.Fields(line)
		moment, err := time.Parse(time.RFC3339, fields[1])
		want.NoError(t, err)
		if said := today.at(fields[0], moment); !slices.Contains(fields[2:], said) {
			t.Errorf("released in %s, and now %s: %s", list, said, line)
		}
	}
}

func TestHistoryOfAStoredLog(t *testing.T) {
	t.Parallel()
	world, _ := restore(t, "v3/logged.json")
	addStoredLog(t, world, unedited)

	t.Run("JSON", func(t *testing.T) {
		output, err := cli{world}.command(t, "history --format json"+loggedPeriod).Output()
		want.NoError(t, err)
		today := decode[history](t, output)
		var events []string
		add := func(secret string, all []historyEvent) {
			stamp := func(at time.Time) string { return strings.TrimPrefix(at.Format(time.RFC3339), "0001-01-01T00:00:00Z") }
			for _, e := range all {
				events = append(events, eventLine(secret, e.Kind, stamp(e.From), stamp(e.Until), e.TokenID, e.PermissionID))
			}
		}
		add("", today.Unplaced)
		for _, secret := range today.Secrets {
			add(secret.Name, secret.Events)
		}
		wantKept(t, "v3/history-events.txt", events)
		wantMoments(t, "v3/history-moments.txt", today)
		wantKept(t, "*/history-fields.txt", fieldsOf(t, output))

		// Lambda's line for a failed run starts with the secrets that failed, if any did, and those have their own events.
		want.Equal(t, "events of no one secret", len(today.Unplaced), 3)
	})
	t.Run("CSV", func(t *testing.T) {
		output, err := cli{world}.command(t, "history --format csv"+loggedPeriod).Output()
		want.NoError(t, err)
		rows, err := csv.NewReader(bytes.NewReader(output)).ReadAll()
		want.NoError(t, err)
		columns := releasedList(t, "*/history-columns.txt")
		want.Equal(t, "first columns", rows[0][:min(len(rows[0]), len(columns))], columns)
		want.Equal(t, "first row", rows[1][1], "summary")
		var events []string
		for _, row := range rows {
			events = append(events, eventLine(row[:6]...))
		}
		wantKept(t, "v3/history-events.txt", events)
	})
	t.Run("notes", func(t *testing.T) {
		output, err := cli{world}.command(t, "history --format json --since 2026-11-01 --until 2026-11-02").Output()
		want.NoError(t, err)
		want.Equal(t, "a period before the log has a note", slices.Contains(fieldsOf(t, output), ".notes[] string"), true)
	})
}

func eventLine(cells ...string) string {
	var line strings.Builder
	for _, cell := range cells {
		fmt.Fprint(&line, " ", cmp.Or(cell, "-"))
	}
	return line.String()[1:]
}

// The lines of the first two releases do not say which token was replaced, so their reasons count for more.
func TestHistoryOfALogWithOnlyTheOlderFields(t *testing.T) {
	t.Parallel()
	older := map[string]bool{}
	for _, line := range releasedList(t, "v2/rotate-log.jsonl") {
		for name := range decode[map[string]any](t, []byte(line)) {
			older[name] = true
		}
	}
	world, _ := restore(t, "v3/logged.json")
	addStoredLog(t, world, func(message string) string {
		if !strings.HasPrefix(message, "{") {
			return message
		} else if strings.Contains(message, `"msg":"token minted"`) {
			return "START"
		}
		fields := decode[map[string]any](t, []byte(message))
		maps.DeleteFunc(fields, func(name string, _ any) bool { return !older[name] })
		return string(encode(t, fields))
	})
	output, err := cli{world}.command(t, "history --format json"+loggedPeriod).Output()
	want.NoError(t, err)
	wantMoments(t, "v3/history-moments-older.txt", decode[history](t, output))
}
