import type { NamedPlugin, Plugin, ServerRegisterOptions, ServerRegisterPluginObject } from '@hapi/hapi';
import '@hapi/vision';

import { register } from './register';
import type { Template, TemplateBinding, ViewOptions } from './types';

// Every type that an option names, so that an application's own declarations can name it too.
export type { RequestFunction } from '../../lib/options';
export type { Helpers, Template, TemplateBinding, ViewOptions } from './types';

/**
 * Shows a handler's entity through a template to browsers, and as JSON to programs.
 *
 * @example
 * await server.register({ plugin: view, options: { path: 'views', layout: true } });
 * server.route({ method: 'GET', path: '/news', options: { plugins: { template: 'news' } }, handler });
 */
export const view: NamedPlugin<ViewOptions | undefined> = { name: 'template', register };

export { showForm } from './forms/show-form';

declare module '@hapi/hapi' {
    interface PluginSpecificConfiguration {
        template?: Template | undefined;
    }

    interface Server {
        /** Binds every route of the calling plugin, and of the plugins below it, that has no nearer template. */
        template(binding: Template): void;

        // hapi takes a list that mixes plugins with and without options, but its types do not.
        register(
            // eslint-disable-next-line @typescript-eslint/no-explicit-any
            plugins: (Plugin<any> | ServerRegisterPluginObject<any>)[],
            options?: ServerRegisterOptions
        ): Promise<this>;
    }

    interface ResponseObject {
        /** Shows this one response through another template, and perhaps another layout. */
        template(name: string, options?: Pick<TemplateBinding, 'layout'>): this;
    }
}
