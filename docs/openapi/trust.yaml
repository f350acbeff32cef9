paths:
  /v1/trust/feed:
    get:
      operationId: getTrustFeed
      summary: This site's signed feed
      description: Public once the site has run `mailmire trust init`, and 404 until then.
      security: []
      responses:
        "200":
          description: The seal, then one note a line.
          content:
            text/plain:
              schema: {type: string}
        default: {$ref: "openapi.yaml#/components/responses/Error"}
  /v1/trust/statement:
    get:
      operationId: getTrustStatement
      summary: A subject's level, vouchers and statement
      x-scope: trust
      parameters:
        - name: subject
          in: query
          required: true
          schema: {type: string, example: "account:alice@example.org"}
      responses:
        "200": {$ref: "#/components/responses/Survey"}
        default: {$ref: "openapi.yaml#/components/responses/Error"}
  /v1/trust/notes:
    post:
      operationId: postTrustNote
      summary: Hand in an account's certificate, revocation, countersignature or mismatch
      x-scope: trust
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [note]
              additionalProperties: false
              properties:
                note: {$ref: "#/components/schemas/Note"}
      responses:
        "200": {$ref: "#/components/responses/Survey"}
        default: {$ref: "openapi.yaml#/components/responses/Error"}
  /v1/trust/verify:
    post:
      operationId: verifyTrustStatement
      summary: Check a statement's signatures, offline
      x-scope: trust
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [statement]
              additionalProperties: false
              properties:
                statement: {type: string}
      responses:
        "200": {$ref: "#/components/responses/Survey"}
        default: {$ref: "openapi.yaml#/components/responses/Error"}
  /v1/trust/accounts/{account}/key:
    parameters:
      - $ref: "#/components/parameters/Voucher"
    put:
      operationId: putTrustKey
      summary: Set an account's key, or show that it is still in use
      x-scope: trust
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [claim]
              additionalProperties: false
              properties:
                claim: {$ref: "#/components/schemas/Note"}
      responses:
        "204": {description: The key is the account's. Any earlier one no longer counts.}
        default: {$ref: "openapi.yaml#/components/responses/Error"}
    delete:
      operationId: deleteTrustKey
      summary: Stop counting an account's key
      x-scope: trust
      responses:
        "204": {description: The account has no key.}
        default: {$ref: "openapi.yaml#/components/responses/Error"}
  /v1/trust/accounts/{account}/pending:
    parameters:
      - $ref: "#/components/parameters/Voucher"
    get:
      operationId: getTrustPending
      summary: The subjects whose statements an account has yet to countersign
      x-scope: trust
      responses:
        "200":
          description: The subjects.
          content:
            application/json:
              schema:
                type: object
                required: [subjects]
                properties:
                  subjects: {type: array, items: {type: string}}
        default: {$ref: "openapi.yaml#/components/responses/Error"}
components:
  parameters:
    Voucher:
      name: account
      in: path
      required: true
      schema: {type: string, example: alice@example.org}
  schemas:
    Note:
      type: string
      maxLength: 1024
      description: "mailmire-trust-1 KIND KEY TIME DETAIL SUBJECT SIGNATURE"
    Standing:
      type: object
      required: [key, name, subject, state, counts, signed, heard]
      properties:
        key: {type: string}
        name: {type: string, nullable: true, description: Null for a key not chosen here.}
        subject: {type: string, description: May be a network around the one asked about.}
        state:
          type: string
          enum: [confirmed, pending, mismatch, revoked, lapsed, unreachable]
        counts: {type: boolean}
        signed: {type: string, format: date-time}
        heard: {type: string, format: date-time, nullable: true}
  responses:
    Survey:
      description: Who stands behind the subject.
      content:
        application/json:
          schema:
            type: object
            required: [subject, level, digest, vouchers]
            properties:
              subject: {type: string}
              level: {type: integer, minimum: 0}
              digest: {type: string}
              vouchers: {type: array, items: {$ref: "#/components/schemas/Standing"}}
              statement: {type: string, description: Not in the answer of /v1/trust/verify.}
