'use strict';

// The example's site as it is, without Redis, and with one more route that signs a user in without a password.
//
// Its home page comes from the store, and the greeting in it is a second request. scooter parses the User-Agent and blankie builds
// the policy for both requests. The greeting checks the session cookie and its revocation. The joined page gets an ETag and gzip.

const Path = require('node:path');

const { PASSWORD, userOf } = require('../work');
const { addRoute, listen } = require('./hapi');

exports.start = async ({ checkout }) => {
    const { createServer } = require(Path.join(checkout, 'dist/example/server'));
    const server = await createServer({ port: 0, password: PASSWORD });
    addRoute(server, '/sign-in/{login}', {}, (request) =>
        request
            .session()
            .login(userOf(request.params.login))
            .then(() => 'in')
    );
    return listen(server);
};
