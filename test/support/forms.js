'use strict';

const { showForm } = require('../../index');
const { addBearer, fullServer, HTML } = require('./server');

const FORM = { ...HTML, 'content-type': 'application/x-www-form-urlencoded' };

/**
 * A server with one route, which checks the `rules` and shows its form again. By default the form prints its entity as JSON.
 * `route` and `view` are further options for the route and for the view plugin. A bearer token is its own scope.
 */
async function formServer(rules, { template = '{{{json entity}}}', load, route, view } = {}) {
    const files = { 'form.hbs': template, 'error.hbs': 'Error {{entity.statusCode}}' };
    const helpers = { json: (value) => JSON.stringify(value) };
    const server = await fullServer(files, { errors: 'error', helpers, ...view });
    addBearer(server, (token) => ({ scope: [token] }));

    const validate = { failAction: showForm('form', load), options: { abortEarly: false }, ...rules };
    server.route({
        method: rules.payload ? 'POST' : 'GET',
        path: '/{id?}',
        options: { validate, ...route },
        handler: () => 'saved'
    });

    await server.initialize();
    return server;
}

const entityOf = (res) => JSON.parse(res.payload);

module.exports = { entityOf, FORM, formServer };
