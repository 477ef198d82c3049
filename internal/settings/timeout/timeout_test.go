package timeout_test

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/smithy-go/middleware"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/settings/timeout"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// These run in a bubble, whose clock moves only when every goroutine waits. So nothing here opens a socket.

// service sends its headers after a while, and then its body a byte at a time.
type service struct {
	headers, eachByte time.Duration
	body              string
}

const never = 1000 * time.Hour

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (s service) Do(req *http.Request) (*http.Response, error) { return s.RoundTrip(req) }

func (s service) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := sleep(req.Context(), s.headers); err != nil {
		return nil, err
	}
	rest := strings.NewReader(s.body)
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Body: io.NopCloser(readerFunc(func(p []byte) (int, error) {
		if err := sleep(req.Context(), s.eachByte); err != nil {
			return 0, err
		}
		return rest.Read(p[:1])
	}))}, nil
}

func clients(t *testing.T, s service) (*pat.Session, *secretsmanager.Client) {
	watch := new(timeout.Watch)
	dfns, err := pat.New(pat.Config{BaseURL: "http://127.0.0.1:1", Transport: watch.Transport("Dfns", s)})
	want.NoError(t, err)
	return dfns.Session(redact.New("bearer"), "", nil), secretsmanager.NewFromConfig(aws.Config{
		Region: "eu-west-1", BaseEndpoint: aws.String("http://127.0.0.1:1"), HTTPClient: s,
		Credentials: credentials.NewStaticCredentialsProvider("a", "b", ""), APIOptions: []func(*middleware.Stack) error{watch.AWS},
	})
}

func TestSilentServicesCostLessThanAMinuteInAll(t *testing.T) {
	for _, silent := range []service{{headers: never}, {eachByte: never, body: "{}"}} {
		synctest.Test(t, func(t *testing.T) {
			dfns, secrets := clients(t, silent)
			began := time.Now()
			for range 10 {
				_, err := dfns.Role(t.Context(), "pm-1")
				want.Error(t, err, "Dfns does not answer")
				_, err = secrets.ListSecrets(t.Context(), nil)
				want.Error(t, err, "AWS Secrets Manager does not answer")
			}
			if took := time.Since(began); took < timeout.Limit || took > time.Minute {
				t.Errorf("it took %s", took)
			}
		})
	}
}

func TestSlowWorkGoesOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dfns, secrets := clients(t, service{headers: 8 * time.Second, eachByte: 500 * time.Millisecond, body: `{"items":[]}`})
		for range 20 {
			_, err := dfns.List(t.Context())
			want.NoError(t, err)
			_, err = secrets.ListSecrets(t.Context(), nil)
			want.NoError(t, err)
		}
	})
}
