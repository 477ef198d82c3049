AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: patrol rotates and audits Dfns personal access tokens.

Parameters:
  DfnsOrgId:
    Type: String
    Description: The Dfns organisation's id.
    AllowedPattern: '\s*[Oo][Rr]-[\w-]+\s*'
    ConstraintDescription: must be an organisation id, such as or-aaaaa-bbbbb-cccccccccccccccc
  DfnsUsername:
    Type: String
    Description: The Dfns user that is set aside for patrol.
    MinLength: 1
  AllowedPermissionIds:
    Type: String
    Description: Comma-separated ids of the Dfns roles that a secret may ask for. The first secret gets the first.
    AllowedPattern: '\s*[\w-]+\s*(,\s*[\w-]+\s*)*'
    ConstraintDescription: must be role ids with commas between them, such as pm-aaaaa,pm-bbbbb
  AlertEmail:
    Type: String
    Default: ""
    Description: Optional. An address to subscribe to the alarms and new findings.
  DfnsApiUrl:
    Type: String
    Default: https://api.dfns.io
    Description: The Dfns API of the organisation's region.
    AllowedPattern: 'https://[\w.:-]+/?'
    ConstraintDescription: must be https:// and a host, such as https://api.uae.dfns.io
  DfnsCredId:
    Type: String
    Default: ""
    Description: Optional. The login key's credential id, if patrol enroll says to set it.
  DfnsAppId:
    Type: String
    Default: ""
    Description: Optional. The application id, for older Dfns deployments.
  DfnsRequestsPerMinute:
    Type: Number
    Default: 250
    MinValue: 10
    Description: The most that one run sends to Dfns in any 60 seconds. Your services share the organisation's quota, so give what they can spare.
  SecretPrefix:
    Type: String
    Default: patrol/
    Description: Every secret whose name starts with this is managed.
    AllowedPattern: '[\w/+=.@-]+'
    ConstraintDescription: must use only letters, digits and /_+=.@-, such as patrol/
  FirstSecretName:
    Type: String
    Default: app
    Description: The first managed secret's name, without the prefix.
    AllowedPattern: '[\w/+=.@-]+'
  FirstSecretSecondsValid:
    Type: Number
    Default: 3600
    MinValue: 1800
    MaxValue: 63072000
    Description: The life of the first secret's tokens.
  FirstSecretSigningKeyArn:
    Type: String
    Default: ""
    Description: Optional. A KMS key that the first secret's consumers sign with. Never the login key.
    AllowedPattern: '(arn:[\w-]+:kms:[\w-]+:\d{12}:key/[\w-]+)?'
  NativeRotation:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Also let Secrets Manager call the function, and have it rotate the first secret every 4 hours.
  SigningKeyArns:
    Type: CommaDelimitedList
    Default: ""
    Description: Optional. The KMS keys that other secrets may name in their patrol:signing-key tag.
  SecretsEncryptionKeyArn:
    Type: String
    Default: ""
    Description: Optional. A customer managed KMS key that encrypts the secrets that the stack makes.
    AllowedPattern: '(arn:[\w-]+:kms:[\w-]+:\d{12}:key/[\w-]+)?'
  ExistingLoginKeyArn:
    Type: String
    Default: ""
    Description: Optional. A login key to use in place of one that the stack creates.
    AllowedPattern: '(arn:[\w-]+:kms:[\w-]+:\d{12}:key/[\w-]+)?'
  AuditPermissionId:
    Type: String
    Default: ""
    Description: Optional. A read-only Dfns role. The audit then runs on a rotated token, and cannot sign with the login key.
    AllowedPattern: '\s*[\w-]*\s*'
  AuditPolicyUrl:
    Type: String
    Default: ""
    Description: Optional. The audit policy, as s3://BUCKET/KEY.
    AllowedPattern: '(s3://[a-z0-9.-]+/[^*?]+)?'
    ConstraintDescription: must be s3://BUCKET/KEY
  WatchPrefix:
    Type: String
    Default: patrol-watch/
    Description: Where the tokens that colleagues lend to the audit are kept. Neither this nor SecretPrefix may start with the other. Empty, nobody is watched.
    AllowedPattern: '[\w/+=.@-]*'
    ConstraintDescription: must use only letters, digits and /_+=.@-, such as patrol-watch/
  SecurityHub:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Send the audit's findings to Security Hub CSPM, which must be enabled in this account and region.
  VpcSubnetIds:
    Type: String
    Default: ""
    Description: Optional. Private subnets with a NAT gateway, so that Dfns sees a fixed address.
    AllowedPattern: '(subnet-[0-9a-f]+(,subnet-[0-9a-f]+)*)?'
    ConstraintDescription: must be subnet ids with commas and no spaces between them, such as subnet-0a1,subnet-0b2
  VpcSecurityGroupIds:
    Type: String
    Default: ""
    Description: Optional. The functions' security groups in those subnets. They must allow outbound HTTPS.
    AllowedPattern: '(sg-[0-9a-f]+(,sg-[0-9a-f]+)*)?'
    ConstraintDescription: must be security group ids with commas and no spaces between them, such as sg-0a1,sg-0b2
  PermissionsBoundaryArn:
    Type: String
    Default: ""
    Description: Optional. A permissions boundary for the functions' roles.
    AllowedPattern: '(arn:[\w-]+:iam::(\d{12}|aws):policy/.+)?'
    ConstraintDescription: must be the ARN of an IAM policy
  LogRetentionDays:
    Type: Number
    Default: 365
    AllowedValues: [7, 14, 30, 60, 90, 180, 365, 731, 1827, 3653]
    Description: How long the functions' logs are kept.
  ReportRetentionDays:
    Type: Number
    Default: 365
    MinValue: 1
    Description: How long dated reports are kept.

Rules:
  SubnetsNeedSecurityGroups:
    RuleCondition: !Not [!Equals [!Ref VpcSubnetIds, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref VpcSecurityGroupIds, ""]]
        AssertDescription: Give VpcSecurityGroupIds as well as VpcSubnetIds.
  SecurityGroupsNeedSubnets:
    RuleCondition: !Not [!Equals [!Ref VpcSecurityGroupIds, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref VpcSubnetIds, ""]]
        AssertDescription: Give VpcSubnetIds as well as VpcSecurityGroupIds.

Conditions:
  CreatesLoginKey: !Equals [!Ref ExistingLoginKeyArn, ""]
  HasAlertEmail: !Not [!Equals [!Ref AlertEmail, ""]]
  HasCredId: !Not [!Equals [!Ref DfnsCredId, ""]]
  HasAppId: !Not [!Equals [!Ref DfnsAppId, ""]]
  HasFirstSigningKey: !Not [!Equals [!Ref FirstSecretSigningKeyArn, ""]]
  HasSigningKeys: !Not [!Equals [!Join ["", !Ref SigningKeyArns], ""]]
  HasEncryptionKey: !Not [!Equals [!Ref SecretsEncryptionKeyArn, ""]]
  HasNativeRotation: !Equals [!Ref NativeRotation, "true"]
  HasAuditSecret: !Not [!Equals [!Ref AuditPermissionId, ""]]
  HasAuditPolicy: !Not [!Equals [!Ref AuditPolicyUrl, ""]]
  HasWatchPrefix: !Not [!Equals [!Ref WatchPrefix, ""]]
  # A stack whose SecretPrefix overlaps the default WatchPrefix watches nobody, and says so in an output. Its audit and
  # the CLI would otherwise refuse their settings. Conditions have no "starts with", and an Or takes ten tests.
  SecretPrefixStartsPatrol: !Or
    - !Equals [!Ref SecretPrefix, p]
    - !Equals [!Ref SecretPrefix, pa]
    - !Equals [!Ref SecretPrefix, pat]
    - !Equals [!Ref SecretPrefix, patr]
    - !Equals [!Ref SecretPrefix, patro]
    - !Equals [!Ref SecretPrefix, patrol]
  SecretPrefixOverlapsDefault: !Or
    - !Condition SecretPrefixStartsPatrol
    - !Equals [!Ref SecretPrefix, patrol-]
    - !Equals [!Ref SecretPrefix, patrol-w]
    - !Equals [!Ref SecretPrefix, patrol-wa]
    - !Equals [!Ref SecretPrefix, patrol-wat]
    - !Equals [!Ref SecretPrefix, patrol-watc]
    - !Equals [!Ref SecretPrefix, patrol-watch]
    - !Equals [!Select [0, !Split [patrol-watch/, !Ref SecretPrefix]], ""]
  DefaultWatchPrefixOverlaps: !And [!Equals [!Ref WatchPrefix, patrol-watch/], !Condition SecretPrefixOverlapsDefault]
  Watches: !And [!Condition HasWatchPrefix, !Not [!Condition DefaultWatchPrefixOverlaps]]
  HasSecurityHub: !Equals [!Ref SecurityHub, "true"]
  HasVpc: !And [!Not [!Equals [!Ref VpcSubnetIds, ""]], !Not [!Equals [!Ref VpcSecurityGroupIds, ""]]]
  HasBoundary: !Not [!Equals [!Ref PermissionsBoundaryArn, ""]]

Globals:
  Function:
    Runtime: provided.al2023
    Architectures: [arm64]
    Handler: bootstrap
    VpcConfig: !If
      - HasVpc
      - {SubnetIds: !Split [",", !Ref VpcSubnetIds], SecurityGroupIds: !Split [",", !Ref VpcSecurityGroupIds]}
      - !Ref AWS::NoValue
    Environment:
      Variables:
        DFNS_API_URL: !Ref DfnsApiUrl
        DFNS_ORG_ID: !Ref DfnsOrgId
        DFNS_USERNAME: !Ref DfnsUsername
        DFNS_CRED_ID: !Ref DfnsCredId
        DFNS_APP_ID: !Ref DfnsAppId
        PATROL_LOGIN_KEY_ID: !If [CreatesLoginKey, !GetAtt LoginKey.Arn, !Ref ExistingLoginKeyArn]
        PATROL_SECRET_PREFIX: !Ref SecretPrefix
        PATROL_DFNS_REQUESTS_PER_MINUTE: !Ref DfnsRequestsPerMinute
        PATROL_TOPIC_ARN: !Ref Topic
        # Empty in AWS. It is declared because sam local invoke drops any variable that is not.
        AWS_ENDPOINT_URL: ""

Resources:
  LoginKey:
    Type: AWS::KMS::Key
    Condition: CreatesLoginKey
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: !Sub "Login key of patrol stack ${AWS::StackName}. Whoever can sign with it can log in to Dfns."
      KeySpec: ECC_NIST_P256
      KeyUsage: SIGN_VERIFY

  # These two secrets have no SecretString or GenerateSecretString: a change to
  # either would overwrite the live token at the next deploy.
  # A new name replaces a secret, and CloudFormation would delete the old one with no recovery window.
  FirstSecret:
    Type: AWS::SecretsManager::Secret
    DeletionPolicy: Delete
    UpdateReplacePolicy: Retain
    Properties:
      Name: !Sub ${SecretPrefix}${FirstSecretName}
      Description: A Dfns token, rotated by patrol
      KmsKeyId: !If [HasEncryptionKey, !Ref SecretsEncryptionKeyArn, !Ref AWS::NoValue]
      Tags:
        - {Key: "patrol:permission-id", Value: !Select [0, !Split [",", !Ref AllowedPermissionIds]]}
        - {Key: "patrol:seconds-valid", Value: !Ref FirstSecretSecondsValid}
        - !If [HasFirstSigningKey, {Key: "patrol:signing-key", Value: !Ref FirstSecretSigningKeyArn}, !Ref AWS::NoValue]

  AuditSecret:
    Type: AWS::SecretsManager::Secret
    Condition: HasAuditSecret
    DeletionPolicy: Delete
    UpdateReplacePolicy: Retain
    Properties:
      Name: !Sub ${SecretPrefix}patrol-audit
      Description: The read-only Dfns token of patrol's own audit
      KmsKeyId: !If [HasEncryptionKey, !Ref SecretsEncryptionKeyArn, !Ref AWS::NoValue]
      Tags:
        - {Key: "patrol:permission-id", Value: !Ref AuditPermissionId}

  # A version of a secret stays under the key that it was written with, whatever SecretsEncryptionKeyArn is now.
  # So each policy's kms:Decrypt names the secrets and not the key, and works only through Secrets Manager.
  ConsumerPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Use the Dfns token in patrol's first secret
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: ["secretsmanager:GetSecretValue"], Resource: !Ref FirstSecret}
          - !If
            - HasFirstSigningKey
            - {Effect: Allow, Action: ["kms:Sign"], Resource: !Ref FirstSecretSigningKeyArn}
            - !Ref AWS::NoValue
          - Effect: Allow
            Action: ["kms:Decrypt"]
            Resource: !Sub arn:${AWS::Partition}:kms:${AWS::Region}:*:key/*
            Condition:
              StringEquals:
                kms:ViaService: !Sub secretsmanager.${AWS::Region}.amazonaws.com
                kms:EncryptionContext:SecretARN: !Ref FirstSecret
          # In case the login key is ever given as the signing key.
          - Effect: Deny
            Action: ["kms:Sign"]
            Resource: !If [CreatesLoginKey, !GetAtt LoginKey.Arn, !Ref ExistingLoginKeyArn]

  # Lambda makes the network interfaces with a function's role. The denial keeps that right from the function's code.
  # It deletes them with that role too, after the function has left the VPC, so the right to delete never goes.
  VpcPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Let Lambda attach patrol's functions to a VPC
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - !If
            - HasVpc
            - {Effect: Allow, Action: ["ec2:AssignPrivateIpAddresses", "ec2:CreateNetworkInterface"], Resource: "*"}
            - !Ref AWS::NoValue
          - Effect: Allow
            Action:
              - ec2:DeleteNetworkInterface
              - ec2:DescribeNetworkInterfaces
              - ec2:DescribeSubnets
              - ec2:UnassignPrivateIpAddresses
            Resource: "*"
          - Effect: Deny
            Action: ["ec2:*"]
            Resource: "*"
            Condition: {ArnLike: {"lambda:SourceFunctionArn": !Sub "arn:${AWS::Partition}:lambda:*:*:function:*"}}

  # rotate

  RotateFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      Description: Keeps the Dfns tokens in the managed secrets fresh
      CodeUri: .
      MemorySize: 256
      Timeout: 240 # inside one tick
      Role: !GetAtt RotateRole.Arn
      LoggingConfig: {LogGroup: !Ref RotateLogs}
      # The next tick is the retry. This age and the rule's are the least allowed, and add up, so the code checks too.
      EventInvokeConfig: {MaximumRetryAttempts: 0, MaximumEventAgeInSeconds: 60}
      Environment:
        Variables:
          PATROL_ALLOWED_PERMISSION_IDS: !Sub ${AllowedPermissionIds},${AuditPermissionId}
      Events:
        Tick:
          Type: Schedule
          Properties: {Schedule: "cron(0/5 * * * ? *)", RetryPolicy: {MaximumEventAgeInSeconds: 60}}

  RotateLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      RetentionInDays: !Ref LogRetentionDays

  RotateRole:
    Type: AWS::IAM::Role
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      ManagedPolicyArns: [!Ref VpcPolicy]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: "sts:AssumeRole"}]
      Policies:
        - PolicyName: rotate
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: ["logs:CreateLogStream", "logs:PutLogEvents"], Resource: !GetAtt RotateLogs.Arn}
              # These two cannot be scoped. A batch returns only what GetSecretValue allows.
              - {Effect: Allow, Action: ["secretsmanager:ListSecrets", "secretsmanager:BatchGetSecretValue"], Resource: "*"}
              - Effect: Allow
                Action:
                  - secretsmanager:DescribeSecret
                  - secretsmanager:GetSecretValue
                  - secretsmanager:ListSecretVersionIds
                  - secretsmanager:PutSecretValue
                  - secretsmanager:UpdateSecretVersionStage
                Resource: !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${SecretPrefix}*
              - Effect: Allow
                Action: ["kms:GetPublicKey", "kms:Sign"]
                Resource: !If [CreatesLoginKey, !GetAtt LoginKey.Arn, !Ref ExistingLoginKeyArn]
              - {Effect: Allow, Action: ["sns:Publish"], Resource: !Ref Topic}
              - !If
                - HasFirstSigningKey
                - {Effect: Allow, Action: ["kms:GetPublicKey"], Resource: !Ref FirstSecretSigningKeyArn}
                - !Ref AWS::NoValue
              - !If
                - HasSigningKeys
                - {Effect: Allow, Action: ["kms:GetPublicKey"], Resource: !Ref SigningKeyArns}
                - !Ref AWS::NoValue
              - Effect: Allow
                Action: ["kms:Decrypt", "kms:GenerateDataKey"]
                Resource: !Sub arn:${AWS::Partition}:kms:${AWS::Region}:*:key/*
                Condition:
                  StringEquals:
                    kms:ViaService: !Sub secretsmanager.${AWS::Region}.amazonaws.com
                  StringLike:
                    kms:EncryptionContext:SecretARN: !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${SecretPrefix}*
              # CloudFormation cannot tell whether any two prefixes overlap, so the tag of a managed secret parts them.
              # Whatever the prefixes are, rotate reaches no lent token and keeps every secret that it can rotate.
              - !If
                - HasWatchPrefix
                - Effect: Deny
                  Action: ["secretsmanager:*"]
                  Resource: !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${WatchPrefix}*
                  Condition: {"Null": {"aws:ResourceTag/patrol:permission-id": "true"}}
                - !Ref AWS::NoValue

  NativeRotationPermission:
    Type: AWS::Lambda::Permission
    Condition: HasNativeRotation
    Properties:
      Action: lambda:InvokeFunction
      FunctionName: !Ref RotateFunction
      Principal: secretsmanager.amazonaws.com
      SourceAccount: !Ref AWS::AccountId

  NativeRotationSchedule:
    Type: AWS::SecretsManager::RotationSchedule
    Condition: HasNativeRotation
    DependsOn: NativeRotationPermission
    Properties:
      SecretId: !Ref FirstSecret
      RotationLambdaARN: !GetAtt RotateFunction.Arn
      # Not rate(): that counts from the last rotation, and each of patrol's own writes may count as one.
      RotationRules: {ScheduleExpression: "cron(0 0/4 * * ? *)"}
      RotateImmediatelyOnUpdate: false # the login key may not be enrolled yet

  # audit

  AuditFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      Description: Reports the Dfns tokens that are stale or hold too much
      CodeUri: .
      MemorySize: 512
      Timeout: 300
      Role: !GetAtt AuditRole.Arn
      LoggingConfig: {LogGroup: !Ref AuditLogs}
      # An incomplete audit fails after it has written its report, and a second run would find nothing new.
      EventInvokeConfig: {MaximumRetryAttempts: 0, MaximumEventAgeInSeconds: 1200}
      Environment:
        Variables:
          PATROL_REPORT_BUCKET: !Ref Reports
          PATROL_POLICY: !Ref AuditPolicyUrl
          PATROL_AUDIT_SECRET_ID: !If [HasAuditSecret, !Ref AuditSecret, ""]
          PATROL_WATCH_PREFIX: !If [Watches, !Ref WatchPrefix, ""]
          PATROL_SECURITY_HUB: !Ref SecurityHub
      Events:
        TwiceDaily:
          Type: Schedule
          # A tick and an audit each have a whole budget, so this starts as a tick ends. Two rate() rules would fire together.
          Properties: {Schedule: "cron(4 0/12 * * ? *)", RetryPolicy: {MaximumEventAgeInSeconds: 1200}}

  AuditLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      RetentionInDays: !Ref LogRetentionDays

  AuditRole:
    Type: AWS::IAM::Role
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      ManagedPolicyArns: [!Ref VpcPolicy]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: "sts:AssumeRole"}]
      Policies:
        - PolicyName: audit
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: ["logs:CreateLogStream", "logs:PutLogEvents"], Resource: !GetAtt AuditLogs.Arn}
              - {Effect: Allow, Action: ["secretsmanager:ListSecrets"], Resource: "*"}
              - !If
                - HasAuditSecret
                - {Effect: Allow, Action: ["secretsmanager:GetSecretValue"], Resource: !Ref AuditSecret}
                - Effect: Allow
                  Action: ["kms:GetPublicKey", "kms:Sign"]
                  Resource: !If [CreatesLoginKey, !GetAtt LoginKey.Arn, !Ref ExistingLoginKeyArn]
              - !If
                - HasAuditSecret
                - Effect: Allow
                  Action: ["kms:Decrypt"]
                  Resource: !Sub arn:${AWS::Partition}:kms:${AWS::Region}:*:key/*
                  Condition:
                    StringEquals:
                      kms:ViaService: !Sub secretsmanager.${AWS::Region}.amazonaws.com
                      kms:EncryptionContext:SecretARN: !Ref AuditSecret
                - !Ref AWS::NoValue
              # A batch cannot be scoped, and returns only what GetSecretValue allows.
              - !If
                - Watches
                - {Effect: Allow, Action: ["secretsmanager:BatchGetSecretValue"], Resource: "*"}
                - !Ref AWS::NoValue
              # The condition keeps the managed secrets out, should the two prefixes overlap.
              - !If
                - Watches
                - Effect: Allow
                  Action: ["secretsmanager:GetSecretValue"]
                  Resource: !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${WatchPrefix}*
                  Condition: {"Null": {"aws:ResourceTag/patrol:permission-id": "true"}}
                - !Ref AWS::NoValue
              - !If
                - Watches
                - Effect: Allow
                  Action: ["kms:Decrypt"]
                  Resource: !Sub arn:${AWS::Partition}:kms:${AWS::Region}:*:key/*
                  Condition:
                    StringEquals:
                      kms:ViaService: !Sub secretsmanager.${AWS::Region}.amazonaws.com
                    StringLike:
                      kms:EncryptionContext:SecretARN: !Sub arn:${AWS::Partition}:secretsmanager:${AWS::Region}:${AWS::AccountId}:secret:${WatchPrefix}*
                - !Ref AWS::NoValue
              - !If
                - HasSecurityHub
                - Effect: Allow
                  Action: ["securityhub:BatchImportFindings"]
                  Resource: !Sub arn:${AWS::Partition}:securityhub:${AWS::Region}:${AWS::AccountId}:product/${AWS::AccountId}/default
                - !Ref AWS::NoValue
              - !If
                - HasSecurityHub
                - {Effect: Allow, Action: ["s3:GetObject"], Resource: !Sub "${Reports.Arn}/latest/security-hub.json"}
                - !Ref AWS::NoValue
              - {Effect: Allow, Action: ["s3:PutObject"], Resource: [!Sub "${Reports.Arn}/reports/*", !Sub "${Reports.Arn}/latest/*"]}
              - {Effect: Allow, Action: ["s3:GetObject"], Resource: [!Sub "${Reports.Arn}/latest/report.json", !Sub "${Reports.Arn}/reports/*"]}
              # To find a dated report if the latest is lost. Without it, S3 also answers 403 and not 404 when there is none.
              - {Effect: Allow, Action: ["s3:ListBucket"], Resource: !GetAtt Reports.Arn}
              - {Effect: Allow, Action: ["sns:Publish"], Resource: !Ref Topic}
              - !If
                - HasAuditPolicy
                - Effect: Allow
                  Action: ["s3:GetObject"]
                  Resource: !Sub
                    - arn:${AWS::Partition}:s3:::${Object}
                    - Object: !Join ["", !Split ["s3://", !Ref AuditPolicyUrl]]
                - !Ref AWS::NoValue
              # The policy may be under any key, in any region. With an S3 Bucket Key, the context is the bucket and not the object.
              - !If
                - HasAuditPolicy
                - Effect: Allow
                  Action: ["kms:Decrypt"]
                  Resource: !Sub arn:${AWS::Partition}:kms:*:*:key/*
                  Condition:
                    StringLike:
                      kms:ViaService: s3.*.amazonaws.com
                    StringEquals:
                      kms:EncryptionContext:aws:s3:arn:
                        - !Sub
                          - arn:${AWS::Partition}:s3:::${Object}
                          - Object: !Join ["", !Split ["s3://", !Ref AuditPolicyUrl]]
                        - !Sub
                          - arn:${AWS::Partition}:s3:::${Bucket}
                          - Bucket: !Select [0, !Split ["/", !Join ["", !Split ["s3://", !Ref AuditPolicyUrl]]]]
                - !Ref AWS::NoValue

  Reports:
    Type: AWS::S3::Bucket
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      PublicAccessBlockConfiguration: {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}
      OwnershipControls: {Rules: [{ObjectOwnership: BucketOwnerEnforced}]}
      BucketEncryption: {ServerSideEncryptionConfiguration: [{ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}}]}
      VersioningConfiguration: {Status: Enabled}
      LifecycleConfiguration:
        Rules:
          - {Id: dated-reports, Status: Enabled, Prefix: reports/, ExpirationInDays: !Ref ReportRetentionDays}
          - {Id: old-versions, Status: Enabled, NoncurrentVersionExpiration: {NoncurrentDays: 30}, ExpiredObjectDeleteMarker: true}

  ReportsPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref Reports
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt Reports.Arn, !Sub "${Reports.Arn}/*"]
            Condition: {Bool: {"aws:SecureTransport": "false"}}

  # alarms

  # Not encrypted: CloudWatch cannot publish to a topic under the AWS managed key, and no message holds a secret.
  Topic:
    Type: AWS::SNS::Topic

  TopicPolicy:
    Type: AWS::SNS::TopicPolicy
    Properties:
      Topics: [!Ref Topic]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: cloudwatch.amazonaws.com}
            Action: sns:Publish
            Resource: !Ref Topic
            Condition: {StringEquals: {"aws:SourceAccount": !Ref AWS::AccountId}}

  EmailSubscription:
    Type: AWS::SNS::Subscription
    Condition: HasAlertEmail
    Properties: {TopicArn: !Ref Topic, Protocol: email, Endpoint: !Ref AlertEmail}

  RotateErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A rotation failed. Run patrol doctor.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{Name: FunctionName, Value: !Ref RotateFunction}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Topic]
      OKActions: [!Ref Topic]

  TokenNearExpiryAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A token has less than 35% of its life left, or a secret has none. Run patrol status.
      Namespace: Patrol
      MetricName: LowestLifeLeft
      Dimensions: [{Name: FunctionName, Value: !Ref RotateFunction}]
      Statistic: Minimum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: LessThanThreshold
      Threshold: 35
      TreatMissingData: ignore # silence is RotationStoppedAlarm's news
      AlarmActions: [!Ref Topic]
      OKActions: [!Ref Topic]

  # Over missing data CloudWatch looks further back, by a span that it does not state, and stays calm if it finds
  # a point. FILL turns silence into zeros, so the two "stopped" alarms fire when their periods say.
  RotationStoppedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: No tick has finished for 14 minutes. Check the schedule and the function's throttles, and search the rotate log for "tick dropped".
      Metrics:
        - {Id: filled, Expression: "FILL(runs, 0)", ReturnData: true}
        - Id: runs
          ReturnData: false
          MetricStat:
            Metric: {Namespace: Patrol, MetricName: Ticks, Dimensions: [{Name: FunctionName, Value: !Ref RotateFunction}]}
            Stat: Sum
            Period: 60
      EvaluationPeriods: 14 # outlasts one lost tick, and leaves 10 minutes of a one-hour token
      ComparisonOperator: LessThanThreshold
      Threshold: 1
      TreatMissingData: breaching
      AlarmActions: [!Ref Topic]
      OKActions: [!Ref Topic]

  CleanupFailedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Archiving a token or logging out failed. Search the rotate log for "cleanup failed".
      Namespace: Patrol
      MetricName: CleanupFailures
      Dimensions: [{Name: FunctionName, Value: !Ref RotateFunction}]
      Statistic: Sum
      Period: 3600
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Topic]

  AuditErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: An audit failed or was incomplete, or Security Hub CSPM did not take a finding. See the audit log, and the coverage in the latest report.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{Name: FunctionName, Value: !Ref AuditFunction}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Topic]

  AuditStoppedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: No audit has run for a day. Check the schedule.
      Metrics:
        - {Id: filled, Expression: "FILL(runs, 0)", ReturnData: true}
        - Id: runs
          ReturnData: false
          MetricStat:
            Metric: {Namespace: Patrol, MetricName: Tokens, Dimensions: [{Name: FunctionName, Value: !Ref AuditFunction}]}
            Stat: SampleCount
            Period: 3600
      EvaluationPeriods: 25 # outlasts one lost audit
      ComparisonOperator: LessThanThreshold
      Threshold: 1
      TreatMissingData: breaching
      AlarmActions: [!Ref Topic]

# patrol --stack reads its settings from these.
Outputs:
  RotateFunctionArn: {Value: !GetAtt RotateFunction.Arn}
  AuditFunctionArn: {Value: !GetAtt AuditFunction.Arn}
  RotateLogGroup: {Value: !Ref RotateLogs}
  FirstSecretArn: {Value: !Ref FirstSecret}
  ConsumerPolicyArn:
    Description: Attach this to the role of each service that uses the first secret.
    Value: !Ref ConsumerPolicy
  LoginKeyArn: {Value: !If [CreatesLoginKey, !GetAtt LoginKey.Arn, !Ref ExistingLoginKeyArn]}
  ReportBucket: {Value: !Ref Reports}
  TopicArn: {Value: !Ref Topic}
  DfnsApiUrl: {Value: !Ref DfnsApiUrl}
  DfnsOrgId: {Value: !Ref DfnsOrgId}
  DfnsUsername: {Value: !Ref DfnsUsername}
  DfnsRequestsPerMinute: {Value: !Ref DfnsRequestsPerMinute}
  SecretPrefix: {Value: !Ref SecretPrefix}
  AllowedPermissionIds: {Value: !Sub "${AllowedPermissionIds},${AuditPermissionId}"}
  DfnsCredId: {Condition: HasCredId, Value: !Ref DfnsCredId}
  DfnsAppId: {Condition: HasAppId, Value: !Ref DfnsAppId}
  AuditSecretArn: {Condition: HasAuditSecret, Value: !Ref AuditSecret}
  AuditPolicy: {Condition: HasAuditPolicy, Value: !Ref AuditPolicyUrl}
  WatchPrefix: {Condition: Watches, Value: !Ref WatchPrefix}
  WatchWarning:
    Condition: DefaultWatchPrefixOverlaps
    Value: Nobody is watched, because WatchPrefix overlaps SecretPrefix. Deploy with another WatchPrefix, such as lent-to-patrol/.
  SecurityHub: {Value: !Ref SecurityHub}
  SecretsEncryptionKeyArn: {Condition: HasEncryptionKey, Value: !Ref SecretsEncryptionKeyArn}
