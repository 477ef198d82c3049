// Command invoke sends event files to a built function under aws-lambda-rie,
// against a sandbox. It is what make invoke-rotate and make invoke-audit run.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/demo"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/lambdarun"
	"github.com/patrol-rotator/patrol/internal/text"
)

func main() {
	function := flag.String("function", "rotate", "rotate or audit")
	url := flag.String("sandbox", "", "the URL of a running patrol sandbox (default a new one)")
	flag.Parse()
	if err := run(*function, *url, flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "invoke:", err)
		os.Exit(1)
	}
}

func run(name, url string, events []string) error {
	if len(events) == 0 {
		return errors.New("nothing was invoked: name an event file, such as EVENT=events/schedule.json")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if url == "" {
		sb := sandbox.New(clock.System{}, fakedfns.Quirks{})
		demo.Furnish(sb, time.Now())
		sb.Enroll(sandbox.LoginKey)
		if err := sb.Listen("127.0.0.1:0"); err != nil {
			return err
		}
		defer sb.Close()
		url = sb.URL
	}
	vars := sandbox.Vars(url)
	vars["AWS_SAM_LOCAL"] = "true" // the function then refuses any endpoint that is not local
	function, err := lambdarun.Start(ctx, "bin", name, vars, os.Stderr)
	if err != nil {
		return err
	}
	defer function.Stop()

	for _, path := range events {
		event, err := readEvent(path)
		if err != nil {
			return err
		}
		reply, err := function.Invoke(ctx, event)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		fmt.Printf("%s\n", reply)
	}
	return nil
}

func readEvent(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(text.Decode(file))
}
