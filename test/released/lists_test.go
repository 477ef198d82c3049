// Package released_test holds today's code to what each release stored and offered.
// The README.md in each folder of testdata says what its samples and lists are.
//
// The tests use only what a user can reach (the CLI, the functions' handlers,
// dfnscreds and the template), so that moving code never means changing them.
package released_test

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// releases is the folders of testdata, oldest first.
var releases = []string{"v1", "v2", "v3"}

func sample(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	want.NoError(t, err)
	return data
}

// releasedList returns a list's lines, without its comments. With * for the folder, it joins those of every release.
func releasedList(t *testing.T, name string) (lines []string) {
	t.Helper()
	files, err := fs.Glob(os.DirFS("testdata"), name)
	want.NoError(t, err)
	for _, file := range files {
		for line := range strings.Lines(string(sample(t, file))) {
			if line = strings.TrimSpace(line); line != "" && !strings.HasPrefix(line, "#") {
				lines = append(lines, line)
			}
		}
	}
	if len(lines) == 0 {
		t.Fatalf("%s lists nothing", name)
	}
	return lines
}

// wantKept fails the test for each line of a released list that today lacks. today may have more.
func wantKept(t *testing.T, list string, today []string) {
	t.Helper()
	for _, line := range releasedList(t, list) {
		if !slices.Contains(today, line) {
			t.Errorf("released in %s, and now missing: %s", list, line)
		}
	}
}

func decode[T any](t *testing.T, data []byte) (value T) {
	t.Helper()
	want.NoError(t, json.Unmarshal(data, &value))
	return value
}

func encode(t *testing.T, value any) []byte {
	t.Helper()
	data, err := json.Marshal(value)
	want.NoError(t, err)
	return data
}

// enumerated is the fields whose values a program compares with a constant.
var enumerated = []string{"outcome", "state", "severity", "source", "status", "privilege", "kind", "verdict"}

// fieldsOf describes a JSON document as lines of "path type", and of "path = value" for an enumerated field.
func fieldsOf(t *testing.T, document []byte) (lines []string) {
	t.Helper()
	var walk func(path string, value any)
	walk = func(path string, value any) {
		switch value := value.(type) {
		case map[string]any:
			for name, field := range value {
				walk(path+"."+name, field)
				if slices.Contains(enumerated, name) {
					lines = append(lines, fmt.Sprintf("%s.%s = %v", path, name, field))
				}
			}
		case []any:
			for _, item := range value {
				walk(path+"[]", item)
			}
		case string:
			lines = append(lines, path+" string")
		case float64:
			lines = append(lines, path+" number")
		case bool:
			lines = append(lines, path+" boolean")
		}
	}
	walk("", decode[any](t, document))
	return lines
}

// metricsIn describes the embedded-format metrics of a log as lines of "namespace dimensions name unit".
func metricsIn(t *testing.T, log string) (lines []string) {
	t.Helper()
	type entry struct {
		AWS struct {
			CloudWatchMetrics []struct {
				Namespace  string
				Dimensions [][]string
				Metrics    []struct{ Name, Unit string }
			}
		} `json:"_aws"`
	}
	for line := range strings.Lines(log) {
		values := decode[map[string]any](t, []byte(line))
		for _, directive := range decode[entry](t, []byte(line)).AWS.CloudWatchMetrics {
			for _, metric := range directive.Metrics {
				for _, dimensions := range directive.Dimensions {
					if values[metric.Name] != nil {
						lines = append(lines, fmt.Sprint(directive.Namespace, " ", dimensions, " ", metric.Name, " ", metric.Unit))
					}
				}
			}
		}
	}
	return lines
}
