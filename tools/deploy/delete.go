package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/cloudformation"
)

// deleteStack does without sam delete, which empties the code prefix in the stack's template whatever it is told.
// Stacks from earlier releases share that prefix, and even the objects in it, and need them to roll back.
func deleteStack(ctx context.Context, given []string) error {
	for _, name := range given {
		if !slices.Contains([]string{stackVar, roleVar, "AWS_REGION", "AWS_PROFILE"}, name) {
			return fmt.Errorf("make delete does not take %s: name the stack with %s, AWS_REGION and AWS_PROFILE", name, stackVar)
		}
	}
	t, err := findTarget(ctx, given)
	if err != nil {
		return err
	} else if t.deployed == nil {
		return fmt.Errorf("there is no such stack: check AWS_PROFILE, AWS_REGION and %s", stackVar)
	}
	t.sayRole()
	say("This deletes the stack and its own secrets, with no recovery window. Nothing rotates or revokes its tokens after that.")
	say("It keeps the login key, the report bucket, the secrets that you added, lent tokens, and the code in SAM's bucket.")
	// What is kept is up to the template that was deployed. The first release's, which has no WatchPrefix, does not retain its logs.
	if hasParameter(t.deployed, "WatchPrefix") {
		say("It also keeps the log groups.")
	} else {
		say("It also deletes the log groups, since the stack is from patrol's first release. To keep them, run make deploy first.")
	}
	if answer, err := ask(ctx, "Type the stack's name to delete it:"); err != nil || answer != t.name {
		return errors.New("nothing was deleted: that is not the stack's name, which you must type, or send to standard input")
	}

	// By its id, so that it is the stack that was read, and not a later one of that name.
	client, request := cloudformation.NewFromConfig(t.aws), cloudformation.DeleteStackInput{StackName: t.deployed.StackId}
	if t.role != "" {
		request.RoleARN = &t.role
	}
	if _, err := client.DeleteStack(ctx, &request); err != nil {
		return err
	}
	say("Deleting. CloudFormation goes on even if you stop waiting.")
	waiter := cloudformation.NewStackDeleteCompleteWaiter(client, func(o *cloudformation.StackDeleteCompleteWaiterOptions) {
		o.MinDelay, o.MaxDelay = 5*time.Second, 15*time.Second
	})
	last, err := waiter.WaitForOutput(ctx, &cloudformation.DescribeStacksInput{StackName: t.deployed.StackId}, time.Hour)
	if err == nil && last == nil { // the waiter takes any ValidationError for success, but by its id a deleted stack is still described
		err = errors.New("CloudFormation refused to describe the stack")
	}
	if err != nil {
		return fmt.Errorf("%w\nthe stack was not seen to go: read its events in the CloudFormation console, and run this again if it is still there", err)
	}
	say("Deleted %s. Its tokens were not revoked by this: any that still work do so until they expire.", t.name)
	return nil
}
