package test.`fun`

import java.io.File
import kotlinx.serialization.encodeToString
import kotlinx.serialization.json.Json

// With defaults encoded, to show that absent fields stay absent even then.
val json = Json { encodeDefaults = true }

inline fun <reified T> again(text: String) = println(json.encodeToString(json.decodeFromString<T>(text)))

fun main(args: Array<String>) {
    val (users, order, line, list, failure) = File(args[0]).readLines()
    again<ApiPage<User>>(users)
    again<ApiReply<Order>>(order)
    again<ApiReply<OrderLine>>(line)
    again<ApiReply<ListModel>>(list)
    again<ApiFailure>(failure)
    val made = NewOrder(userId = 1, select = Order.SelectValue.IN_STOCK, unitPrice = 2.5, `when` = java.time.Instant.EPOCH)
    println(json.encodeToString(made))
}
