import io.vertx.core.Future;
import io.vertx.core.VerticleBase;
import io.vertx.core.http.HttpClient;
import io.vertx.core.http.HttpClientOptions;
import io.vertx.core.http.HttpClientResponse;
import io.vertx.core.http.HttpHeaders;
import io.vertx.core.http.HttpMethod;
import io.vertx.core.http.PoolOptions;
import io.vertx.core.json.JsonArray;
import io.vertx.core.json.JsonObject;
import io.vertx.core.net.OpenSSLEngineOptions;
import io.vertx.core.net.PemTrustOptions;
import io.vertx.core.shareddata.LocalMap;
import io.vertx.ext.web.Router;
import io.vertx.ext.web.RoutingContext;
import io.vertx.pgclient.PgBuilder;
import io.vertx.pgclient.PgConnectOptions;
import io.vertx.sqlclient.Pool;
import io.vertx.sqlclient.Row;
import io.vertx.sqlclient.RowSet;
import io.vertx.sqlclient.SqlClient;
import io.vertx.sqlclient.Tuple;
import java.net.URI;
import java.util.ArrayList;
import java.util.List;

public class Real extends VerticleBase {
  public static void main(String[] args) {
    Tuned.vertx().deployVerticle(new Real()).await();
  }

  @Override
  public Future<?> start() {
    vertx.eventBus().<String>localConsumer("greet", message -> message.reply("Hello " + message.body()));
    LocalMap<String, JsonObject> quotes = vertx.sharedData().getLocalMap("quotes");
    quotes.put("ACME", new JsonObject().put("symbol", "ACME").put("price", 101.25).put("size", 300).put("open", true));

    Router router = Router.router(vertx);
    // This router tries its routes in order, so each run has only those of its service, and them first.
    if (System.getenv("DATABASE_URL") != null) addQueries(router);
    if (System.getenv("QUOTES_URL") != null) addCalls(router);
    router.get("/hello/:name").handler(ctx -> ctx.json(new JsonObject().put("text", "Hello " + ctx.pathParam("name"))));
    router.get("/greet/:name").handler(ctx -> reply(ctx,
        vertx.eventBus().request("greet", ctx.pathParam("name")).map(reply -> new JsonObject().put("text", reply.body()))));
    router.get("/shared/:key").handler(ctx -> ctx.json(quotes.get(ctx.pathParam("key"))));
    return vertx.createHttpServer().requestHandler(router)
        .listen(Integer.parseInt(System.getenv("PORT")), "127.0.0.1")
        .onSuccess(server -> System.out.println("Listening on http://127.0.0.1:" + server.actualPort()));
  }

  void addQueries(Router router) {
    PgConnectOptions options = PgConnectOptions.fromUri(System.getenv("DATABASE_URL"))
        .setCachePreparedStatements(true)
        .setPipeliningLimit(100_000);
    // One pipelined connection for the event loop, and a pool for transactions.
    SqlClient client = PgBuilder.client().connectingTo(options).using(vertx)
        .with(new io.vertx.sqlclient.PoolOptions().setMaxSize(1)).build();
    Pool pool = PgBuilder.pool().connectingTo(options).using(vertx)
        .with(new io.vertx.sqlclient.PoolOptions().setMaxSize(10)).build();

    router.get("/items/:id").handler(ctx -> reply(ctx, itemOf(client, Integer.parseInt(ctx.pathParam("id")))));
    router.get("/batch/:first").handler(ctx -> {
      int first = Integer.parseInt(ctx.pathParam("first"));
      List<Future<JsonObject>> items = new ArrayList<>(20);
      for (int index = 0; index < 20; index++) items.add(itemOf(client, first + index));
      reply(ctx, Future.all(items).map(all -> new JsonArray(all.list())));
    });
    router.get("/notes").handler(ctx -> client.preparedQuery("select id, text from note order by id").execute()
        .onComplete(
            notes -> ctx.response().putHeader(HttpHeaders.CONTENT_TYPE, "text/html; charset=utf-8").end(pageOf(notes)),
            ctx::fail));
    router.post("/sales/:id").handler(ctx -> {
      int id = Integer.parseInt(ctx.pathParam("id"));
      reply(ctx, pool.withTransaction(transaction -> transaction
          .preparedQuery("select price, sold from stock where id = $1 for update").execute(Tuple.of(id))
          .compose(rows -> {
            Row row = rows.iterator().next();
            return transaction.preparedQuery("update stock set sold = $1 where id = $2")
                .execute(Tuple.of(row.getInteger(1) + 1, id))
                .map(new JsonObject().put("id", id).put("price", row.getInteger(0)));
          })));
    });
  }

  static Future<JsonObject> itemOf(SqlClient client, int id) {
    return client.preparedQuery("select id, name, price from item where id = $1").execute(Tuple.of(id)).map(rows -> {
      Row row = rows.iterator().next();
      return new JsonObject().put("id", row.getInteger(0)).put("name", row.getString(1)).put("price", row.getInteger(2));
    });
  }

  static String pageOf(RowSet<Row> notes) {
    StringBuilder page = new StringBuilder(2048).append("<!doctype html><title>Notes</title><table>");
    for (Row note : notes) {
      page.append("<tr><td>").append(note.getInteger(0)).append("</td><td>");
      String text = note.getString(1);
      int copied = 0;
      for (int at = 0; at < text.length(); at++) {
        String entity = switch (text.charAt(at)) {
          case '&' -> "&amp;";
          case '<' -> "&lt;";
          case '>' -> "&gt;";
          case '"' -> "&quot;";
          case '\'' -> "&#x27;";
          default -> null;
        };
        if (entity == null) continue;
        page.append(text, copied, at).append(entity);
        copied = at + 1;
      }
      page.append(copied == 0 ? text : text.substring(copied)).append("</td></tr>");
    }
    return page.append("</table>").toString();
  }

  void addCalls(Router router) {
    HttpClient plain = clientOf("QUOTES_URL", new HttpClientOptions());
    HttpClient secure = clientOf("SECURE_QUOTES_URL", new HttpClientOptions()
        .setSsl(true)
        .setSslEngineOptions(new OpenSSLEngineOptions())
        .setTrustOptions(new PemTrustOptions().addCertPath(System.getenv("QUOTES_CA"))));
    router.get("/quote").handler(ctx -> reply(ctx, quoteFrom(plain)));
    router.get("/secure-quote").handler(ctx -> reply(ctx, quoteFrom(secure)));
  }

  HttpClient clientOf(String variable, HttpClientOptions options) {
    URI url = URI.create(System.getenv(variable));
    options.setDefaultHost(url.getHost()).setDefaultPort(url.getPort());
    return vertx.createHttpClient(options, new PoolOptions().setHttp1MaxSize(128));
  }

  static Future<JsonObject> quoteFrom(HttpClient client) {
    return client.request(HttpMethod.GET, "/quote")
        .compose(request -> request.send().compose(HttpClientResponse::body))
        .map(JsonObject::new);
  }

  static void reply(RoutingContext ctx, Future<?> value) {
    value.onComplete(json -> ctx.json(json), ctx::fail);
  }
}
