'use strict';

// The stock stack: @hapi/cookie, vision's `h.view` and the route's `cache` option.
// It unseals the cookie for every request, compresses through hapi's stream, and sends no ETag.

const Cookie = require('@hapi/cookie');
const Vision = require('@hapi/vision');
const Handlebars = require('handlebars');

const { PASSWORD, entity, helpers, userOf, wantsJson } = require('../work');
const { TEMPLATES, addRoute, createServer, listen } = require('./hapi');

exports.start = async () => {
    const server = createServer();
    const engine = Handlebars.create();
    engine.registerHelper(helpers);

    await server.register([Cookie, Vision]);
    server.views({ engines: { hbs: engine }, ...TEMPLATES });
    server.auth.strategy('session', 'cookie', { cookie: { password: PASSWORD } });

    addRoute(server, '/sign-in/{login}', {}, (request) => {
        request.cookieAuth.set(userOf(request.params.login));
        return 'in';
    });

    addRoute(
        server,
        '/page/{rows?}',
        { auth: 'session', cache: { expiresIn: 300_000, privacy: 'private' } },
        (request, h) => {
            const shown = entity(request.params.rows);
            return wantsJson(request)
                ? shown
                : h.view('page', { entity: shown, credentials: request.auth.credentials });
        }
    );

    return listen(server);
};
