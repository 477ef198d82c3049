package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/demo"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/settings"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"patrol": func() { Main("") }, "pay": pay})
}

// pay is a service behind the proxy. It makes one transfer, and prints the reply's status.
func pay() {
	request, _ := http.NewRequest(http.MethodPost, os.Getenv("DFNS_API_URL")+"/wallets/wa-1/transfers", strings.NewReader("{}")) //nolint:gosec // the proxy, on loopback
	request.Header.Set("Authorization", "Bearer "+os.Getenv("DFNS_AUTH_TOKEN"))
	reply, err := http.DefaultClient.Do(request) //nolint:gosec // likewise
	if err != nil {
		panic(err)
	}
	defer reply.Body.Close()
	fmt.Println(reply.Status)
}

// Each script gets a sandbox of its own, with the login key not yet enrolled.
func TestScripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir:   "testdata",
		Setup: setup,
		Cmds:  map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "sandbox": arrange, "lend": lend},
	})
}

func setup(env *testscript.Env) error {
	sb := sandbox.New(clock.System{}, fakedfns.Quirks{})
	sb.AddKey("alias/app", "ECC_NIST_P256")
	server := httptest.NewUnstartedServer(withStack(sb))
	sb.URL, env.Values["sandbox"] = "http://"+server.Listener.Addr().String(), sb
	server.Start()
	env.Defer(server.Close)
	setVars(env, sandbox.Vars(sb.URL), map[string]string{"PAYMENTS": fakedfns.RolePayments, "READER": fakedfns.RoleReader})
	return nil
}

// serve returns a sandbox on the system's clock, with the login key enrolled.
func serve(t *testing.T) *sandbox.Sandbox {
	sb := sandbox.New(clock.System{}, fakedfns.Quirks{})
	sb.Enroll(sandbox.LoginKey)
	if err := sb.Listen("127.0.0.1:0"); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(sb.Close)
	return sb
}

// setVars sets a script's variables. The scripts start patrol some 300 times, so each
// start is spared the race detector's pause at exit, and collecting the SDK's tables.
func setVars(env *testscript.Env, all ...map[string]string) {
	for _, vars := range append(all, map[string]string{"GORACE": "atexit_sleep_ms=0", "GOGC": "800"}) {
		for name, value := range vars {
			env.Setenv(name, value)
		}
	}
}

func functionEnv(sb *sandbox.Sandbox) settings.Env {
	env, _ := sb.Env(slog.New(slog.DiscardHandler), map[string]string{"AWS_ACCESS_KEY_ID": "function"})
	return env
}

// withStack adds a deployed stack named "prod", an identity "operator" that may not sign, and one "in-vpc" that STS never answers.
func withStack(sb *sandbox.Sandbox) http.HandlerFunc {
	stack := &demo.Stack{Sandbox: sb, Name: "prod", Outputs: map[string]string{"SecretsEncryptionKeyArn": "alias/secrets"}}
	return func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.Header.Get("Authorization"), "Credential=operator/") && strings.HasSuffix(r.Header.Get("X-Amz-Target"), ".Sign") {
			http.Error(w, `{"__type":"AccessDeniedException"}`, http.StatusBadRequest)
			return
		}
		if strings.Contains(r.Header.Get("Authorization"), "/cloudformation/") && r.FormValue("StackName") == "other" { // one with no outputs
			fmt.Fprint(w, "<DescribeStacksResponse><DescribeStacksResult><Stacks><member/></Stacks></DescribeStacksResult></DescribeStacksResponse>")
			return
		}
		if strings.Contains(r.Header.Get("Authorization"), "Credential=in-vpc/") && r.FormValue("Action") == "GetCallerIdentity" {
			<-r.Context().Done()
			return
		}
		stack.ServeHTTP(w, r)
	}
}

// exits STATUS COMMAND... runs a command and checks its exit status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	status := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status, err = exit.ExitCode(), nil
	}
	if ts.Check(err); strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}

// lend USER ROLE LIFE makes a token for a colleague, who is new at first. It writes the
// bearer to the file "bearer", and sets $BEARER, $TOKEN_ID and $USER_ID.
func lend(ts *testscript.TestScript, _ bool, args []string) {
	sb := ts.Value("sandbox").(*sandbox.Sandbox)
	if ts.Getenv("ID_"+args[0]) == "" {
		ts.Setenv("ID_"+args[0], sb.AddUser(fakedfns.User{Username: args[0] + "@example.com", Roles: []string{fakedfns.RoleAudit, fakedfns.RolePayments}}))
	}
	life, err := time.ParseDuration(args[2])
	ts.Check(err)
	role := map[string]string{"audit": fakedfns.RoleAudit, "reader": fakedfns.RoleReader, "payments": fakedfns.RolePayments}[args[1]]
	token := sb.AddToken(fakedfns.Token{Name: "lent", UserID: ts.Getenv("ID_" + args[0]), Role: role, Expires: time.Now().Add(life)})
	ts.Setenv("BEARER", token.Bearer)
	ts.Setenv("TOKEN_ID", token.ID)
	ts.Setenv("USER_ID", token.UserID)
	ts.Check(os.WriteFile(ts.MkAbs("bearer"), []byte("Bearer "+token.Bearer+"\n"), 0o600))
}

// sandbox VERB ARGS... changes or inspects the script's sandbox.
func arrange(ts *testscript.TestScript, _ bool, args []string) {
	sb := ts.Value("sandbox").(*sandbox.Sandbox)
	stored := func() dfnscreds.Secret {
		s, err := dfnscreds.Parse(sb.Secret(args[1]).Value(managed.Current))
		ts.Check(err)
		return s
	}
	rewrite := func(edit func(*dfnscreds.Secret)) {
		s := stored()
		edit(&s)
		value, _ := s.Encode()
		sb.SetValue(args[1], string(value))
	}
	switch args[0] {
	case "enroll":
		sb.Enroll(sandbox.LoginKey)
	case "code": // sets $CODE, as someone might type it
		ts.Setenv("CODE", " "+strings.ToLower(strings.ReplaceAll(sb.NewCode(), "-", "")))
	case "seed": // sets $TOKEN to a bearer that may audit
		demo.Seed(sb, time.Now())
		ts.Setenv("TOKEN", sb.AddToken(fakedfns.Token{Name: "auditor", Role: fakedfns.RoleAudit}).Bearer)
	case "schedule": // runs the function as its schedule would
		stack := demo.Stack{Sandbox: sb, Name: "prod"}
		_, _ = stack.Invoke(context.Background(), "prod-rotate", nil) // failures are in the log
	case "deny": // one AWS operation, to everyone, in place of the last
		sb.Intercept(func(call sandbox.Call) sandbox.Fault {
			if call.Op != args[1] {
				return sandbox.Fault{}
			}
			return sandbox.Fault{Status: http.StatusBadRequest, Code: "AccessDeniedException"}
		})
	case "forbid": // one Dfns route, in place of the last
		sb.Intercept(func(call sandbox.Call) (fault sandbox.Fault) {
			if call.Op == args[1] {
				fault.Status = http.StatusForbidden
			}
			return fault
		})
	case "put": // a file, under a key of the reports' bucket
		sb.PutObject(args[1], []byte(ts.ReadFile(args[2])))
	case "tag":
		sb.EditSecret(args[1], func(s *fakeaws.Secret) { s.Tags[args[2]] = args[3] })
	case "replicate": // to these regions
		sb.Replicate(args[1], fakeaws.Region, args[2:]...)
	case "age":
		by, _ := time.ParseDuration(args[2])
		rewrite(func(s *dfnscreds.Secret) { s.IssuedAt, s.ExpiresAt = s.IssuedAt.Add(-by), s.ExpiresAt.Add(-by) })
	case "org":
		rewrite(func(s *dfnscreds.Secret) { s.OrgID = args[2] })
	case "deactivate":
		sb.EditToken(stored().TokenID, func(t *fakedfns.Token) { t.Inactive = true })
	case "token": // sets $TOKEN_ID and $UPPER_ID to the id of a secret's token
		ts.Setenv("TOKEN_ID", stored().TokenID)
		ts.Setenv("UPPER_ID", strings.ToUpper(stored().TokenID))
	case "key": // prints a secret's encryption key
		fmt.Fprintln(ts.Stdout(), sb.Secret(args[1]).KeyID)
	case "disable": // a token, by its id
		sb.EditToken(args[1], func(t *fakedfns.Token) { t.Inactive = true })
	case "role": // sets $ROLE to a new role with these operations
		ts.Setenv("ROLE", sb.AddRole(fakedfns.Role{Name: "New", Operations: args[1:]}))
	case "roles":
		sb.EditUser(fakedfns.UserID, func(u *fakedfns.User) { u.Roles = args[1:] })
	case "live": // prints how many tokens work
		n := 0
		for _, t := range sb.Tokens() {
			if t.Works(time.Now()) {
				n++
			}
		}
		fmt.Fprintln(ts.Stdout(), n)
	case "lambda-csv": // prints the audit function's findings
		auditor, err := job.New(functionEnv(sb))
		ts.Check(err)
		_, err = auditor.Handle(context.Background(), nil)
		ts.Check(err)
		fmt.Fprint(ts.Stdout(), strings.ReplaceAll(string(sb.Object("latest/report.csv")), ",true,false,", ",false,false,")) // the CLI marks nothing as new
	default:
		ts.Fatalf("no verb %s", args[0])
	}
}
