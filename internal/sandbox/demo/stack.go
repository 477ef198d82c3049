package demo

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"path"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-lambda-go/lambdacontext"

	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/settings"
)

// Stack is a sandbox with patrol deployed in it. It answers CloudFormation with
// the stack's outputs, and Lambda by running the real handlers. It has no schedule.
type Stack struct {
	Sandbox *sandbox.Sandbox
	Name    string
	// Outputs are those that are not settings, by key.
	Outputs map[string]string

	mu       sync.Mutex
	deployed map[string]string
}

// Deploy changes one of the functions' variables, as a deploy would.
func (s *Stack) Deploy(variable, value string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.deployed == nil {
		s.deployed = map[string]string{}
	}
	s.deployed[variable] = value
}

func (s *Stack) vars() map[string]string {
	s.mu.Lock()
	defer s.mu.Unlock()
	vars := sandbox.Vars(s.Sandbox.URL)
	vars["AWS_ACCESS_KEY_ID"] = "function"
	maps.Copy(vars, s.deployed)
	return vars
}

func (s *Stack) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch signature := r.Header.Get("Authorization"); {
	case strings.Contains(signature, "/cloudformation/aws4_request"):
		r.Body = http.MaxBytesReader(w, r.Body, 1<<20)
		s.describe(w, r.FormValue("StackName"))
	case r.Header.Get("X-Amz-Invocation-Type") == "DryRun":
		w.WriteHeader(http.StatusNoContent)
	case strings.Contains(signature, "/lambda/aws4_request"):
		event, _ := io.ReadAll(http.MaxBytesReader(w, r.Body, 1<<20)) // half an event is refused as any bad one is
		reply, err := s.Invoke(r.Context(), path.Base(path.Dir(r.URL.Path)), event)
		if err != nil {
			w.Header().Set("X-Amz-Function-Error", "Unhandled")
			reply = errorReply(err)
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(reply)
	default:
		s.Sandbox.ServeHTTP(w, r)
	}
}

func (s *Stack) describe(w http.ResponseWriter, name string) {
	if name != s.Name {
		http.Error(w, "<ErrorResponse><Error><Code>ValidationError</Code><Message>The sandbox's one stack is "+s.Name+"</Message></Error></ErrorResponse>", http.StatusBadRequest)
		return
	}
	outputs := map[string]string{"RotateFunctionArn": s.Name + "-rotate", "AuditFunctionArn": s.Name + "-audit"}
	maps.Copy(outputs, s.Outputs)
	vars := s.vars()
	for _, setting := range settings.All {
		if setting.Output != "" && vars[setting.Env] != "" {
			outputs[setting.Output] = vars[setting.Env]
		}
	}
	fmt.Fprintf(w, "<DescribeStacksResponse><DescribeStacksResult><Stacks><member><StackId>arn:aws:cloudformation:%s:%s:stack/%s/1</StackId><Outputs>", fakeaws.Region, fakeaws.Account, s.Name)
	for key, value := range outputs {
		fmt.Fprintf(w, "<member><OutputKey>%s</OutputKey><OutputValue>%s</OutputValue></member>", key, value)
	}
	fmt.Fprint(w, "</Outputs></member></Stacks></DescribeStacksResult></DescribeStacksResponse>")
}

// Invoke runs the function NAME-rotate or NAME-audit from a cold start, within the template's timeout.
func (s *Stack) Invoke(ctx context.Context, function string, event []byte) ([]byte, error) {
	env, err := s.Sandbox.Env(slog.New(slog.DiscardHandler), s.vars())
	if function == s.Name+"-audit" {
		if err != nil {
			return nil, err
		}
		auditor, err := job.New(env)
		if err != nil {
			return nil, err
		}
		return handle(ctx, 300*time.Second, auditor.Handle, event)
	}
	env.Log = s.Sandbox.FunctionLog()
	var engine *rotation.Engine
	if err == nil {
		engine, err = rotation.New(env)
	}
	// Lambda's own lines share the log. They are all that it has of bad settings.
	id := strings.ToLower(rand.Text())
	s.Sandbox.LogLine("START RequestId: " + id + " Version: $LATEST\n")
	defer s.Sandbox.LogLine("REPORT RequestId: " + id + "\tMemory Size: 128 MB\t\n")
	var reply []byte
	if err == nil {
		reply, err = handle(lambdacontext.NewContext(ctx, &lambdacontext.LambdaContext{AwsRequestID: id}), 240*time.Second, engine.Handle, event)
	}
	if err != nil {
		s.Sandbox.LogLine(env.Clock.Now().UTC().Format("2006/01/02 15:04:05 ") + string(errorReply(err)) + "\n")
	}
	return reply, err
}

func errorReply(err error) []byte {
	reply, _ := json.Marshal(struct {
		Message string `json:"errorMessage"`
	}{err.Error()})
	return reply
}

func handle[Reply any](ctx context.Context, timeout time.Duration, handler func(context.Context, json.RawMessage) (Reply, error), event []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	reply, err := handler(ctx, event)
	if err != nil {
		return nil, err
	}
	return json.Marshal(reply)
}
