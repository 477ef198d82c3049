// Package fakeaws is a local AWS with one account. It is strict where patrol's
// promises depend on it, and has only the calls that patrol and its examples make.
package fakeaws

import (
	"crypto/rand"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
)

// The account, and what is in it from the start.
const (
	Region   = "eu-west-1"
	Account  = "123456789012"
	Bucket   = "patrol-reports"
	TopicARN = "arn:aws:sns:" + Region + ":" + Account + ":patrol"
)

// The services, as a signature names them.
const (
	KMS            = "kms"
	Logs           = "logs"
	SecretsManager = "secretsmanager"
	SecurityHub    = "securityhub"
	S3             = "s3"
	SNS            = "sns"
	STS            = "sts"
)

// Cloud is the account, and the services that serve it. Its methods are safe for concurrent use.
type Cloud struct {
	clock   clock.Clock
	watcher Watcher

	mu       sync.Mutex
	keys     []*kmsKey
	secrets  map[string]*secret // by name
	buckets  map[string]S3Bucket
	messages []Message
	hub      securityHub
	log      logGroup
}

// Watcher hears what API calls do to secrets, before any other call can see it. It must not use the Cloud.
type Watcher struct {
	Stored   func(value string)         // by PutSecretValue
	Promoted func(secret, value string) // AWSCURRENT has moved
}

// New returns an account with no key and no secret.
func New(c clock.Clock, watcher Watcher) *Cloud {
	buckets := map[string]S3Bucket{Bucket: {Region: Region, Objects: map[string][]byte{}}}
	return &Cloud{clock: c, watcher: watcher, secrets: map[string]*secret{}, buckets: buckets, log: logGroup{created: c.Now(), keptDays: 365}}
}

func (c *Cloud) lock() (unlock func()) {
	c.mu.Lock()
	return c.mu.Unlock
}

// Call is a request to AWS.
type Call struct {
	Service, Op    string
	Caller, Region string // the access key id and the region that it was signed with

	path  string
	query url.Values
	body  []byte
}

// Identify reads a request. It reports false unless the request was signed for AWS.
func Identify(r *http.Request, body []byte) (Call, bool) {
	credential, signed := strings.CutPrefix(r.Header.Get("Authorization"), "AWS4-HMAC-SHA256 Credential=")
	scope := strings.SplitN(credential, "/", 5) // key id, date, region, service and the rest
	if !signed || len(scope) < 5 {
		return Call{}, false
	}
	call := Call{Caller: scope[0], Region: scope[2], Service: scope[3], path: r.URL.Path, body: body}
	switch call.Service {
	case S3:
		call.Op = map[string]string{http.MethodGet: "GetObject", http.MethodPut: "PutObject"}[r.Method]
		if call.query = r.URL.Query(); call.query.Get("list-type") == "2" {
			call.Op = "ListObjectsV2"
		}
	case SecurityHub:
		call.Op = map[string]string{"POST /findings/import": "BatchImportFindings"}[r.Method+" "+r.URL.Path]
	case SNS, STS:
		call.Op = form(body).Get("Action")
	default:
		_, call.Op, _ = strings.Cut(r.Header.Get("X-Amz-Target"), ".")
	}
	return call, true
}

// Serve performs a call. Secrets Manager's reads see the state of stale ago.
func (c *Cloud) Serve(w http.ResponseWriter, call Call, stale time.Duration) {
	defer c.lock()()
	var err *refusal
	switch call.Service {
	case KMS:
		err = c.serveKMS(w, call)
	case Logs:
		err = c.log.serve(w, call, c.clock.Now())
	case SecretsManager:
		err = c.serveSecrets(w, call, stale)
	case SecurityHub:
		err = c.hub.serve(w, call, c.clock.Now())
	case S3:
		err = c.serveS3(w, call)
	default:
		err = c.serveQuery(w, call)
	}
	if err != nil {
		WriteError(w, call.Service, err.status, err.code, err.message)
	}
}

// newID returns an id as long as the UUID that AWS would make.
func newID() string { return "sandbox-id" + strings.ToLower(rand.Text()) }
