package fakeaws

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"sort"
	"strconv"
	"strings"
	"time"
)

// LogGroup is the account's one log group: the rotate function's.
const LogGroup = "patrol-RotateLogs"

type logGroup struct {
	created  time.Time
	keptDays int
	events   []logEvent // by time
}

type logEvent struct {
	Timestamp int64  `json:"timestamp"`
	Message   string `json:"message"`
	Stream    string `json:"logStreamName"`
}

// AddLogEvent adds a line to the log, which is from then on at least as old.
func (c *Cloud) AddLogEvent(at time.Time, message string) { c.AddInstanceLogEvent(0, at, message) }

// AddInstanceLogEvent is AddLogEvent for one of several instances of the function. Each has a log stream of its own.
func (c *Cloud) AddInstanceLogEvent(instance int, at time.Time, message string) {
	stream := fmt.Sprintf("2026/01/01/patrol-rotate[$LATEST]%032d", instance)
	defer c.lock()()
	if at.Before(c.log.created) {
		c.log.created = at
	}
	c.log.events = slices.Insert(c.log.events, c.log.firstFrom(at.UnixMilli()+1), logEvent{at.UnixMilli(), message, stream})
}

// KeepLogFor sets the log's retention, which is 365 days at first.
func (c *Cloud) KeepLogFor(days int) {
	defer c.lock()()
	c.log.keptDays = days
}

func (g *logGroup) firstFrom(millis int64) int {
	return sort.Search(len(g.events), func(i int) bool { return g.events[i].Timestamp >= millis })
}

func (g *logGroup) serve(w http.ResponseWriter, call Call, now time.Time) *refusal {
	var request logRequest
	if err := json.Unmarshal(call.body, &request); err != nil {
		return refuse("SerializationException", "%v", err)
	}
	switch call.Op {
	case "FilterLogEvents":
		return g.filter(w, request, now)
	case "DescribeLogGroups":
		type described struct {
			Name     string `json:"logGroupName"`
			Created  int64  `json:"creationTime"`
			KeptDays int    `json:"retentionInDays"`
		}
		var reply struct {
			Groups []described `json:"logGroups"`
		}
		if strings.HasPrefix(LogGroup, request.LogGroupNamePrefix) {
			reply.Groups = []described{{LogGroup, g.created.UnixMilli(), g.keptDays}}
		}
		return writeJSON(w, reply)
	}
	return unsupported(call)
}

type logRequest struct {
	LogGroupName, LogGroupNamePrefix, FilterPattern, NextToken string
	StartTime                                                  int64
	EndTime                                                    *int64
}

// filter pages as CloudWatch may: at 1 MB or 10,000 events, and with a first page that is empty.
func (g *logGroup) filter(w http.ResponseWriter, request logRequest, now time.Time) *refusal {
	if request.LogGroupName != LogGroup {
		return refuse("ResourceNotFoundException", "The specified log group does not exist.")
	}
	terms, understood := termsOf(request.FilterPattern)
	if !understood || len(request.FilterPattern) > 1024 {
		return refuse("InvalidParameterException", `the sandbox takes only the patterns "term" and ?"term" ?"term"`)
	}
	type event struct {
		logEvent
		Ingested int64  `json:"ingestionTime"`
		ID       string `json:"eventId"`
	}
	var reply struct {
		Events    []event `json:"events"`
		NextToken string  `json:"nextToken,omitempty"`
	}
	if request.NextToken == "" {
		reply.NextToken = strconv.Itoa(g.firstFrom(max(request.StartTime, now.AddDate(0, 0, -g.keptDays).UnixMilli())))
		return writeJSON(w, reply)
	}
	i, err := strconv.ParseUint(request.NextToken, 10, 31)
	if err != nil {
		return refuse("InvalidParameterException", "The specified nextToken is invalid.")
	}
	for size := 0; int(i) < len(g.events) && (request.EndTime == nil || g.events[i].Timestamp <= *request.EndTime); i++ {
		next := g.events[i]
		if terms != nil && !slices.ContainsFunc(terms, func(term string) bool { return strings.Contains(next.Message, term) }) {
			continue
		}
		if size += len(next.Message) + 26; size > 1<<20 || len(reply.Events) == 10_000 {
			reply.NextToken = strconv.FormatUint(i, 10)
			break
		}
		reply.Events = append(reply.Events, event{next, next.Timestamp, fmt.Sprintf("%056d", i)})
	}
	return writeJSON(w, reply)
}

const quotedTerm = `"((?:[^"\\]|\\.)+)"`

var (
	oneTerm     = regexp.MustCompile(quotedTerm)
	termPattern = regexp.MustCompile(`^(|` + quotedTerm + `|\?` + quotedTerm + `( \?` + quotedTerm + `)+)$`)
)

// termsOf returns the terms of which a line must hold one, in the same letter case. With none, any line will do.
func termsOf(pattern string) (terms []string, understood bool) {
	for _, match := range oneTerm.FindAllStringSubmatch(pattern, -1) {
		terms = append(terms, strings.NewReplacer(`\\`, `\`, `\"`, `"`).Replace(match[1]))
	}
	return terms, termPattern.MatchString(pattern)
}
