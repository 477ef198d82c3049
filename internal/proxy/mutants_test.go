package proxy_test

import (
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/mutant"
)

const (
	overHTTP1 = "TestEveryFault/expired/HTTP1"
	overHTTP2 = "TestEveryFault/expired/HTTP2/4"
)

// Each of these breaks the path of a write, and names the test that must notice and what it must say.
var mutants = []mutant.Row{
	{"lets net/http get the body again", "../pat/once.go", "req.Body = io.NopCloser(bytes.NewReader(body))",
		"req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }; req.Body, _ = req.GetBody()", overHTTP2, "at most once"},
	{"lets HTTP/2 repeat a write with no body", "../pat/once.go", "cancel(errBrokenOff)", "", overHTTP2, "at most once"},
	{"takes a lost reply for not sent", "../pat/once.go", "sought.Load() && !connected.Load()", "sought.Load()", overHTTP1, "a true outcome"},
	{"takes a silent base for not sent", "../pat/once.go", "sought.Load() && !connected.Load()", "!connected.Load()", "TestNoErrorFromElsewhere", "its own outcome"},
	{"overlooks headers that were written", "../pat/once.go", "connected.Store(true); written.Store(true)", "written.Store(true)", "TestAWriteWhoseHeaders", "transfers and outcome"},
	{"is made ready by a read", "../../dfnscreds/health.go", "case known != nil &&", "case false &&", "TestOnlySigningEnds", "status 503"},
	{"takes the outcome from the error", "../../dfnscreds/send.go", "if notSent {", "if notSent || errors.Is(err, ErrNotSent) {", "TestAWriteDoesNotTake", "the first's own outcome"},
	{"matches the outcome of a cause", "../../dfnscreds/outcome.go", "case ErrNotSent, ErrOutcomeUnknown:", "case nil:", "TestAWriteDoesNotTake", "the first's own outcome"},
	{"takes another request's refusal for its own", "../../dfnscreds/send.go", "err.(*pat.Error)", "errors.AsType[*pat.Error](err)", "TestNoErrorFromElsewhere", "an error in signing"},
	{"takes one error of several for all", "../../dfnscreds/outcome.go", "resp == nil && notSent(err)", "resp == nil && errors.Is(err, ErrNotSent)", "TestOutcomeIsUnknown", "the outcome of"},
	{"repeats a write after a gateway's 401", "../../dfnscreds/send.go", "!call.write || pat.TurnedAway(refusal)", "true", "TestAGateways401", "at most once"},
	{"lets a stalled caller keep its memory", "arrivals.go", "size > 0 && s.arrivals.contended()", "false", "TestCallersThatStall/near", "a payment of"},
	{"lets a stalled caller keep its connection", "arrivals.go", "s.listener.nearlyFull() || ", "", "TestCallersThatStall/more_than_connections", "holds up"},
	{"is ready when it is full", "health.go", "s.limiter.full()", "false", "TestAFullProxy", "status 503"},
	{"is ready with a deactivated user", "../../dfnscreds/send.go", "resp.StatusCode == http.StatusBadRequest || ", "", "TestADeactivatedUser", "status 503"},
	{"passes on a part of a reply", "../../dfnscreds/send.go", "reply, err := readAll(", "reply, _ := readAll(", overHTTP1, "a whole reply"},
	{"calls a refusal to sign an answer", "../../dfnscreds/send.go", "reply.Header, NotSent)", "reply.Header, Answered)", overHTTP1, "a true outcome"},
	{"forgets the write that got 401", "../../dfnscreds/send.go", "Outcome(resp, err) == Answered &&", "false &&", "TestEveryFault/revoked_at/HTTP1/5", "a true outcome"},
	{"never spends a stand-in", "../../dfnscreds/standin.go", "s.spent[serial%remembered] = true", "", overHTTP1, "at most once"},
	{"spends a stand-in that was not sent", "../../dfnscreds/send.go", "\tgiveBack()", "_ = giveBack", overHTTP1, "not-sent spent"},
	{"passes on a redirect", "reply.go", `x.w.Header().Del("Location")`, "", overHTTP1, "at most once"},
	{"leaves with the caller", "relay.go", "!p.letGo()", "false", overHTTP1, "a write is seen through"},
	{"closes without a word at the cut-off", "server.go", "context.WithTimeout(context.WithoutCancel(ctx), lastReplies)", "context.WithTimeout(ctx, 0)", "TestEveryFault/expired", "a whole reply"},
	{"waits for the log", "log.go", "enqueuer{l}, nil", "out, nil", "TestEveryFault/expired/HTTP1/4/no_fault,_the_log_is_full,_body_true,_stand-in_true", "a whole reply"},
}

func TestBrokenProxiesAreCaught(t *testing.T) { mutant.Check(t, mutants) }
